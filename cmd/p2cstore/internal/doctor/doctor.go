// Package doctor checks a node's machine and backends, and says how to fix what it finds.
package doctor

import (
	"context"
	"crypto/x509"
	"fmt"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

// A Patient is what is known of a node. Whatever is missing is not examined.
type Patient struct {
	Home        home.Home
	Config      config.Config
	ConfigFile  string
	ConfigError error

	Certificate      *x509.Certificate
	CertificateError error
	UsesQUIC         bool
	Peers            []api.Peer

	Status     *api.Status
	StoreError error
	Backends   []replica.BackendStatus
	// Check puts, gets, lists and deletes a test blob.
	Check func(context.Context, replica.BackendStatus) error
}

// Examine changes nothing but for the test blobs, which it deletes.
func Examine(ctx context.Context, p Patient) []api.Finding {
	e := &exam{Patient: p}
	e.config()
	e.home(ctx)
	e.backends(ctx)
	e.sharedDisks()
	e.data()
	e.doors()
	e.peers()
	e.udpBuffers("/proc/sys/net/core")
	return e.findings
}

type exam struct {
	Patient
	findings []api.Finding
}

// A topic is one check of one thing.
type topic struct {
	exam           *exam
	check, subject string
}

func (e *exam) on(check, subject string) topic { return topic{e, check, subject} }

func (t topic) find(severity api.Severity, text, fix string) {
	t.exam.findings = append(t.exam.findings, api.Finding{Check: t.check, Subject: t.subject, Severity: severity, Text: text, Fix: fix})
}

func (t topic) ok(text string)           { t.find(api.SeverityOK, text, "") }
func (t topic) warning(text, fix string) { t.find(api.SeverityWarning, text, fix) }
func (t topic) problem(text, fix string) { t.find(api.SeverityProblem, text, fix) }

func (e *exam) data() {
	t := e.on("data", "")
	if e.StoreError != nil {
		t.problem(fmt.Sprint("The store cannot be used: ", e.StoreError), "Mend that, and run `p2cstore doctor` again. `p2cstore recover` rebuilds a damaged home in an empty folder.")
		return
	}
	if e.Status == nil {
		return
	}
	switch verdict := e.Status.Verdict(); verdict.Level {
	case api.LevelSafe:
		t.ok(verdict.Sentence)
	case api.LevelExposed:
		t.warning(verdict.Sentence, verdict.Advice)
	default:
		t.problem(verdict.Sentence, verdict.Advice+" `p2cstore status` has the details.")
	}
}
