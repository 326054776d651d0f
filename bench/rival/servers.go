package main

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// These guard a server on loopback that holds random bytes for a minute.
const (
	accessKey = "benchmarkaccesskey"
	secretKey = "benchmark-secret-key-0123456789abcdef"
)

// A server is how to start one of the two on six folders.
type server struct {
	name, binary string
	ready        string // a path that answers 200 or 403 once it serves
	env          []string
	args         func(address, dir string) []string
}

func p2cstore(binary string) server {
	return server{
		name: "p2cstore", binary: binary, ready: "/",
		env: []string{"P2CSTORE_ACCESS_KEY=" + accessKey, "P2CSTORE_SECRET_KEY=" + secretKey},
		args: func(address, dir string) []string {
			return []string{"serve", "--home", filepath.Join(dir, "home"), "--s3", address, "--admin", "off", "--content", "off", "--code", "4+2"}
		},
	}
}

func minio(binary string) server {
	return server{
		name: "MinIO", binary: binary, ready: "/minio/health/cluster",
		env: []string{
			"MINIO_ROOT_USER=" + accessKey, "MINIO_ROOT_PASSWORD=" + secretKey,
			"MINIO_UPDATE=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_BROWSER=off",
			"MINIO_CI_CD=on", // It refuses folders of the system's disk otherwise.
			"MINIO_STORAGE_CLASS_STANDARD=EC:2",
			"MINIO_KMS_SECRET_KEY=bench:" + base64.StdEncoding.EncodeToString([]byte(secretKey[:32])),
		},
		args: func(address, _ string) []string { return []string{"server", "--quiet", "--address", address} },
	}
}

// A process is a server that is running.
type process struct {
	command *exec.Cmd
	address string
}

func (s server) start(ctx context.Context, dir string) (*process, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	address := listener.Addr().String()
	_ = listener.Close()
	args := s.args(address, dir)
	for _, folder := range strings.Fields("a b c d e f") {
		args = append(args, filepath.Join(dir, folder))
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &process{exec.CommandContext(ctx, s.binary, args...), address}
	p.command.Env, p.command.Stdout, p.command.Stderr = append([]string{"HOME=" + dir}, s.env...), log, log
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(time.Minute); ctx.Err() == nil && time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if answers(ctx, "http://"+address+s.ready) {
			return p, nil
		}
	}
	p.stop()
	said, _ := os.ReadFile(log.Name())
	return nil, errors.Join(ctx.Err(), fmt.Errorf("it did not start, and said: %.2000s", said))
}

func answers(ctx context.Context, url string) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return false
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	_ = response.Body.Close()
	return response.StatusCode == http.StatusOK || response.StatusCode == http.StatusForbidden
}

func (p *process) stop() {
	_ = p.command.Process.Kill()
	_ = p.command.Wait()
}

// peakMiB needs Linux.
func (p *process) peakMiB() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, value, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int64
	_, err = fmt.Sscanf(value, "%d kB", &kibibytes)
	return kibibytes >> 10, err
}
