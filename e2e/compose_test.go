package e2e

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/replica"
)

// A stack is docker-compose.yml under a project and an image name of its own.
type stack struct {
	t               *testing.T
	project         string
	docker, compose testgateway.Program
}

func upStack(t *testing.T) *stack {
	executable, dir := binary.Path(t), t.TempDir()
	paths := map[string]string{}
	for _, name := range []string{"docker", "docker-compose"} {
		path, err := exec.LookPath(name)
		if paths[name] = path; err != nil {
			lacks(t, name, err)
		}
	}
	project := "p2ctest" + strings.ToLower(rand.Text()[:10])
	env := []string{
		"PATH=" + os.Getenv("PATH"), "COMPOSE_PROJECT_NAME=" + project, "P2CSTORE_IMAGE=" + project,
		"P2CSTORE_S3_PORT=0", "P2CSTORE_ADMIN_PORT=0", "P2CSTORE_CONTENT_PORT=0",
		"P2CSTORE_ACCESS_KEY=" + testgateway.AccessKey, "P2CSTORE_SECRET_KEY=" + testgateway.SecretKey,
	}
	if host := os.Getenv("DOCKER_HOST"); host != "" {
		env = append(env, "DOCKER_HOST="+host)
	}
	s := &stack{t, project, testgateway.NewProgram(t, paths["docker"], dir, env...), testgateway.NewProgram(t, paths["docker-compose"], dir, env...)}
	if result := s.docker.Run("version"); result.Exit != 0 {
		lacks(t, "a Docker daemon", fmt.Errorf("%v", result))
	}
	for _, name := range []string{"Dockerfile", ".dockerignore", "docker-compose.yml"} {
		content, err := os.ReadFile(filepath.Join("..", name))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	stage, err := filepath.Abs("../docker/stage.sh")
	must(t, err)
	testgateway.NewProgram(t, stage, dir).OK("bin/image", executable)

	t.Cleanup(func() {
		run := func(args ...string) ([]byte, error) { // The test's own context has ended.
			command := exec.CommandContext(context.Background(), paths["docker-compose"], args...)
			command.Dir, command.Env = dir, slices.Concat(env, []string{"HOME=" + dir})
			return command.CombinedOutput()
		}
		if t.Failed() {
			log, _ := run("logs", "--no-color", "--tail=40")
			t.Logf("%s", log)
		}
		if output, err := run("down", "--volumes", "--rmi=all", "--timeout=0"); err != nil {
			t.Errorf("the project %s is left behind: %v\n%s", project, err, output)
		}
	})
	s.compose.OK("up", "-d", "--build")
	return s
}

func (s *stack) container(service string) string {
	return strings.TrimSpace(s.docker.OK("ps", "-aq",
		"--filter=label=com.docker.compose.project="+s.project, "--filter=label=com.docker.compose.service="+service))
}

func (s *stack) gateway(args ...string) testgateway.Result {
	return s.docker.Run(append([]string{"exec", s.container("gateway"), "p2cstore"}, args...)...)
}

// await returns the first status in which so many peers, and nothing else, are online.
func (s *stack) await(peers int) (status api.Status) {
	s.t.Helper()
	testgateway.Eventually(s.t, fmt.Sprint(peers, " peers"), func() error {
		status = testgateway.Decode[api.Status](s.t, s.gateway("status", "--json"))
		online := slices.DeleteFunc(slices.Clone(status.Backends), func(b replica.BackendStatus) bool { return !b.Online || b.Kind != "peer" })
		if len(online) != peers {
			return fmt.Errorf("the backends are %+v", status.Backends)
		}
		return nil
	})
	return status
}

func TestCompose(t *testing.T) {
	t.Parallel()
	s := upStack(t)
	testgateway.Eventually(t, "seven healthy containers", func() error {
		if healthy := s.docker.OK("ps", "-q", "--filter=label=com.docker.compose.project="+s.project, "--filter=health=healthy"); len(strings.Fields(healthy)) != 7 {
			return fmt.Errorf("healthy are %q", healthy)
		}
		return nil
	})
	s.await(6)
	gateway := s.container("gateway")
	mentions(t, s.docker.OK("inspect", "--format={{.Config.User}}", gateway), "65532:65532")
	if ports := s.docker.OK("port", gateway); strings.Count(ports, "-> 127.0.0.1:") != 3 || strings.Count(ports, "->") != 3 {
		t.Errorf("the ports are %s", ports)
	}
	bucket, stored := testgateway.BucketAt(t, "http://"+strings.TrimSpace(s.docker.OK("port", gateway, "9000")), bucketName).Create(), assorted()
	for i := range uint64(6) { // Enough for each peer to hold some.
		stored[fmt.Sprint("more", i)] = testgateway.Content{Seed: 10 + i, Size: 100 * kib}
	}
	stored.put(t, bucket)

	s.docker.OK("kill", s.container("peer1"), s.container("peer2"))
	network, cutOff := s.project+"_default", s.container("peer3")
	s.docker.OK("network", "disconnect", network, cutOff)
	if status := s.await(3); status.Segments.Degraded == 0 {
		t.Errorf("with three peers gone, the segments are %+v", status.Segments)
	}
	s.docker.OK("network", "connect", network, cutOff)
	s.await(4)
	stored.check(t, bucket)

	repair := s.gateway("repair", "--json")
	if report := testgateway.Decode[struct{ Rebuilt, Recoded int }](t, repair); repair.Exit != 0 || report.Rebuilt+report.Recoded == 0 {
		t.Errorf("got %v", repair)
	}
	if status := s.await(4); status.Segments.Healthy == 0 || status.Segments.Degraded+status.Segments.Lost > 0 || status.Tolerance != 2 {
		t.Errorf("after repair: %+v, with tolerance %d", status.Segments, status.Tolerance)
	}
	// The gateway's cache could hide a loss from a read, but not from this.
	for _, result := range testgateway.Decode[api.AuditReport](t, s.gateway("audit", "--full", "--json")).Backends {
		if result.Failed > 0 || result.Offline == 0 && result.Passed == 0 {
			t.Errorf("a full audit gives %+v", result)
		}
	}
	stored.check(t, bucket)
}
