package node

import (
	"context"
	"slices"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/doctor"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

// Diagnose implements api.Steward.
func (n *Node) Diagnose(ctx context.Context) []api.Finding {
	s := n.inForce()
	patient := s.patient()
	_, patient.ConfigError = s.reread()
	if n.serving.Load() {
		patient.Certificate = n.doors.leaf()
	} else if s.Home.HasP2P() {
		patient.UsesQUIC = true
	}
	patient.Peers, _ = n.Peers(ctx) // Its error is the store's, which the status has.
	if n.store != nil {
		status, err := n.Status(ctx)
		patient.Status, patient.StoreError, patient.Backends = &status, err, status.Backends
		patient.Check = func(ctx context.Context, b replica.BackendStatus) error { return n.store.CheckBackend(ctx, b.Name) }
	}
	return doctor.Examine(ctx, patient)
}

// DiagnoseClosed is Diagnose for a home that has no store yet or, given why, cannot be opened.
func DiagnoseClosed(ctx context.Context, s Settings, why error) []api.Finding {
	patient := s.patient()
	if patient.StoreError = why; s.HasStore() { // Only a store can tell a backend from an empty mount point.
		return doctor.Examine(ctx, patient)
	}
	all := s.AllBackends()
	for _, b := range all {
		patient.Backends = append(patient.Backends, replica.BackendStatus{
			Name: b.Name, Kind: string(b.Kind), Location: location(b), Domain: b.Domain, Configured: true, Online: true,
		})
	}
	patient.Check = func(ctx context.Context, b replica.BackendStatus) error {
		return checkDirectly(ctx, all[slices.IndexFunc(all, func(other config.Backend) bool { return other.Name == b.Name })])
	}
	return doctor.Examine(ctx, patient)
}

func (s *Settings) patient() doctor.Patient {
	patient := doctor.Patient{Home: s.Home, Config: s.Config, ConfigFile: s.File(), UsesQUIC: s.P2P != config.Off || s.TLSCert != "" && s.Content != config.Off}
	if certificate, err := loadCertificate(s.Config); certificate != nil {
		patient.Certificate = certificate.Leaf
	} else {
		patient.CertificateError = err
	}
	return patient
}
