package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/quic-go/quic-go/http3"
	"github.com/rogpeppe/go-internal/testscript"
)

type daemonsKey struct{}

type daemons map[string]*daemon

type daemon struct {
	command *exec.Cmd
	exited  chan struct{}
}

// start NAME ARGS runs p2cstore until it is ready, with its output in NAME.out
// and NAME.err.
func start(ts *testscript.TestScript, _ bool, args []string) {
	name := args[0]
	d := &daemon{command: exec.CommandContext(context.Background(), "p2cstore", args[1:]...), exited: make(chan struct{})}
	d.command.Dir = ts.MkAbs(".")
	for _, variable := range strings.Fields(`HOME TMPDIR GORACE GOCOVERDIR P2CSTORE_HOME P2CSTORE_S3 P2CSTORE_ADMIN
		P2CSTORE_CONTENT P2CSTORE_ACCESS_KEY P2CSTORE_SECRET_KEY`) {
		d.command.Env = append(d.command.Env, variable+"="+ts.Getenv(variable))
	}
	for suffix, stream := range map[string]*io.Writer{".out": &d.command.Stdout, ".err": &d.command.Stderr} {
		file, err := os.Create(ts.MkAbs(name + suffix))
		ts.Check(err)
		defer file.Close()
		*stream = file
	}
	ts.Check(d.command.Start())
	go func() {
		defer close(d.exited)
		_ = d.command.Wait()
	}()
	ts.Defer(func() {
		_ = d.command.Process.Kill()
		<-d.exited
		ts.Logf("%s said:\n%s%s", name, ts.ReadFile(name+".out"), ts.ReadFile(name+".err"))
	})
	ts.Value(daemonsKey{}).(daemons)[name] = d
	for deadline := time.After(2 * time.Minute); !strings.Contains(ts.ReadFile(name+".out"), "\nReady."); {
		select {
		case <-d.exited:
			ts.Fatalf("%s ended: %v\n%s", name, d.command.ProcessState, ts.ReadFile(name+".err"))
		case <-deadline:
			ts.Fatalf("%s is not ready", name)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func signal(ts *testscript.TestScript, name string, signal os.Signal) *os.ProcessState {
	d := ts.Value(daemonsKey{}).(daemons)[name]
	ts.Check(d.command.Process.Signal(signal))
	<-d.exited
	return d.command.ProcessState
}

// terminate NAME sends SIGTERM, which must end the process with status 0.
func terminate(ts *testscript.TestScript, _ bool, args []string) {
	if state := signal(ts, args[0], syscall.SIGTERM); !state.Success() {
		ts.Fatalf("%s ended with %v\n%s", args[0], state, ts.ReadFile(args[0]+".err"))
	}
}

// crash NAME kills a process.
func crash(ts *testscript.TestScript, _ bool, args []string) { signal(ts, args[0], os.Kill) }

// certificate writes cert.pem and key.pem, for 127.0.0.1.
func certificate(ts *testscript.TestScript, _ bool, _ []string) {
	server := httptest.NewTLSServer(nil)
	server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs("key.pem"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	ts.Check(os.WriteFile(ts.MkAbs("cert.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
}

func transport(ts *testscript.TestScript) *http.Transport {
	trusted := x509.NewCertPool()
	if cert, err := os.ReadFile(ts.MkAbs("cert.pem")); err == nil {
		trusted.AppendCertsFromPEM(cert)
	}
	return &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: trusted}}
}

// fetch STATUS URL [TOKEN] checks the status of a GET.
func fetch(ts *testscript.TestScript, _ bool, args []string) {
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, args[1], nil)
	ts.Check(err)
	if len(args) > 2 {
		request.Header.Set("Authorization", "Bearer "+args[2])
	}
	response, err := transport(ts).RoundTrip(request)
	ts.Check(err)
	defer response.Body.Close()
	if strconv.Itoa(response.StatusCode) != args[0] {
		ts.Fatalf("status %d, want %s", response.StatusCode, args[0])
	}
}

// fetch3 URL FILE checks that HTTP/3 is advertised on the URL's port, and gives that content.
func fetchOverHTTP3(ts *testscript.TestScript, _ bool, args []string) {
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, args[0], nil)
	ts.Check(err)
	overQUIC := &http3.Transport{TLSClientConfig: transport(ts).TLSClientConfig}
	defer overQUIC.Close()
	for _, way := range []http.RoundTripper{transport(ts), overQUIC} {
		response, err := way.RoundTrip(request)
		ts.Check(err)
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		ts.Check(err)
		if offer := response.Header.Get("Alt-Svc"); string(body) != ts.ReadFile(args[1]) || !strings.HasPrefix(offer, `h3=":`+request.URL.Port()+`"`) {
			ts.Fatalf("%s answered %s with %d bytes, and offered %q", response.Proto, response.Status, len(body), offer)
		}
	}
}

// s3 put|get BUCKET KEY FILE uses the gateway at $S3, as $ACCESS with $SECRET.
func s3Call(ts *testscript.TestScript, negated bool, args []string) {
	scheme, host, _ := strings.Cut(ts.Getenv("S3"), "://")
	client, err := minio.New(host, &minio.Options{
		Creds:  credentials.NewStaticV4(ts.Getenv("ACCESS"), ts.Getenv("SECRET"), ""),
		Secure: scheme == "https", Region: "us-east-1", Transport: transport(ts),
	})
	ts.Check(err)
	if ctx := context.Background(); args[0] == "put" {
		_, err = client.FPutObject(ctx, args[1], args[2], ts.MkAbs(args[3]), minio.PutObjectOptions{})
	} else {
		err = client.FGetObject(ctx, args[1], args[2], ts.MkAbs(args[3]), minio.GetObjectOptions{})
	}
	if !negated {
		ts.Check(err)
	} else if minio.ToErrorResponse(err).StatusCode != http.StatusForbidden {
		ts.Fatalf("got %v, want a refusal", err)
	}
}
