package doctor

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
)

func TestEachFindingHasItsSeverityAndAFix(t *testing.T) {
	buffers := func(read, write string) func(*exam) {
		dir := t.TempDir()
		for name, size := range map[string]string{"rmem_max": read, "wmem_max": write} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(size+"\n"), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		return func(e *exam) { e.udpBuffers(dir) }
	}
	lasting := func(days int) Patient {
		end := time.Now().AddDate(0, 0, days)
		return Patient{Certificate: &x509.Certificate{NotBefore: end.AddDate(0, 0, -90), NotAfter: end}}
	}
	space := func(free, used int64) func(*exam) { return func(e *exam) { e.on("space", "a").space(free, used) } }
	for name, c := range map[string]struct {
		patient Patient
		check   func(*exam)
		want    api.Severity
	}{
		"small buffers":  {Patient{UsesQUIC: true}, buffers("7500000", "212992"), api.SeverityWarning},
		"large buffers":  {Patient{UsesQUIC: true}, buffers("7500000", "7500000"), api.SeverityOK},
		"unused buffers": {Patient{}, buffers("212992", "212992"), api.SeverityOK},
		"expired":        {lasting(-1), (*exam).doors, api.SeverityProblem},
		"expiring":       {lasting(5), (*exam).doors, api.SeverityWarning},
		"valid":          {lasting(50), (*exam).doors, api.SeverityOK},
		"a relayed peer": {Patient{Peers: []api.Peer{{Online: true, Path: "relay"}}}, (*exam).peers, api.SeverityWarning},
		"a large, full":  {Patient{}, space(10<<30, 1<<40), api.SeverityWarning},
		"a small, roomy": {Patient{}, space(10<<30, 1<<30), api.SeverityOK},
	} {
		e := &exam{Patient: c.patient}
		if c.check(e); len(e.findings) != 1 || e.findings[0].Severity != c.want || (e.findings[0].Fix == "") != (c.want == api.SeverityOK) {
			t.Errorf("%s: %+v", name, e.findings)
		}
	}
}
