package replica

import (
	"slices"
)

// A Site is a backend as the readers of a link need to know it.
type Site struct {
	ID             ID
	Kind, Location string
	// Marker is the name of the blob by which anyone with access recognises it.
	Marker          string
	Online, Leaving bool
}

// Sites lists the backends on record, as they were last seen.
func (p *Pool) Sites() []Site {
	var sites []Site
	for _, m := range p.view().backends {
		sites = append(sites, Site{m.ID, m.Kind, m.Location, p.markerName(m.ID), m.online(), m.leaving})
	}
	slices.SortFunc(sites, func(a, b Site) int { return a.ID.Compare(b.ID) })
	return sites
}

// Blob returns the shard's name on its backend.
func (h HeldShard) Blob() string { return h.blobName() }

// ReadableFrom says whether some backends hold enough shards that are not known to be bad.
func (s Segment) ReadableFrom(has func(backend ID) bool) bool {
	return slices.ContainsFunc(s.Layouts, func(layout Layout) bool {
		sound := 0
		for _, shard := range layout.Shards {
			sound += boolInt(shard.Fault == faultNone && has(shard.Backend))
		}
		return sound >= layout.Code.K
	})
}
