package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// An endpoint is a gateway's URL and, for HTTPS, the certificate to trust.
type endpoint struct{ url, certificate string }

// serveOver starts a gateway on six folders, for "http" or "https".
func serveOver(t *testing.T, scheme string) (*testgateway.Home, endpoint) {
	t.Helper()
	home, _ := fourPlusTwo(t, 6, "")
	var at endpoint
	var flags []string
	if scheme == "https" {
		dir := selfSigned(t).write(t)
		at.certificate = filepath.Join(dir, "cert.pem")
		flags = []string{"--tls-cert", at.certificate, "--tls-key", filepath.Join(dir, "key.pem")}
	}
	if at.url = home.Serve(flags...).S3; !strings.HasPrefix(at.url, scheme+"://127.0.0.1:") {
		t.Fatalf("the gateway serves %s", at.url)
	}
	return home, at
}

func selfSigned(t *testing.T) tree {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test gateway"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	return tree{
		"cert.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		"key.pem":  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
	}
}

// A tool is one of Debian's S3 clients, set up with nothing but an endpoint and credentials.
type tool struct {
	program testgateway.Program
	flags   []string
}

func newTool(t *testing.T, name string, home tree, env ...string) tool {
	t.Helper()
	path := "/usr/bin/" + name
	if _, err := os.Stat(path); err != nil {
		lacks(t, name, err)
	}
	return tool{program: testgateway.NewProgram(t, path, home.write(t), env...)}
}

// with adds a flag to every command, unless its value is empty.
func (c tool) with(flag, value string) tool {
	if value != "" {
		c.flags = append(c.flags, flag+"="+value)
	}
	return c
}

func (c tool) OK(args ...string) string { return c.program.OK(append(args, c.flags...)...) }

func credentialVariables(more ...string) []string {
	return append(more, "AWS_ACCESS_KEY_ID="+testgateway.AccessKey, "AWS_SECRET_ACCESS_KEY="+testgateway.SecretKey)
}

func awsCLI(t *testing.T, at endpoint) tool {
	t.Helper()
	return newTool(t, "aws", nil, credentialVariables("AWS_DEFAULT_REGION=us-east-1")...).
		with("--endpoint-url", at.url).with("--ca-bundle", at.certificate)
}

// rclone calls the gateway "gateway:".
func rclone(t *testing.T, at endpoint) tool {
	t.Helper()
	config := fmt.Appendf(nil, "[gateway]\ntype = s3\nprovider = Other\nendpoint = %s\naccess_key_id = %s\nsecret_access_key = %s\n",
		at.url, testgateway.AccessKey, testgateway.SecretKey)
	return newTool(t, "rclone", tree{".config/rclone/rclone.conf": config}).with("--ca-cert", at.certificate)
}

func restic(t *testing.T, at endpoint) tool {
	t.Helper()
	return newTool(t, "restic", nil, credentialVariables("RESTIC_PASSWORD=test-password")...).
		with("--repo", "s3:"+at.url+"/"+bucketName).with("--cacert", at.certificate)
}

func s3cmd(t *testing.T, at endpoint) tool {
	t.Helper()
	scheme, host, _ := strings.Cut(at.url, "://")
	config := fmt.Appendf(nil, "[default]\nhost_base = %s\nhost_bucket = %[1]s\nuse_https = %t\naccess_key = %s\nsecret_key = %s\n",
		host, scheme == "https", testgateway.AccessKey, testgateway.SecretKey)
	return newTool(t, "s3cmd", tree{".s3cfg": config}).with("--ca-certs", at.certificate)
}
