package agreement

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

const (
	suffix   = ".json"
	deskName = "desk" + suffix
	// maxRan is past any deadline that a meter in use has, and far from overflowing.
	maxRan = 200 * 365 * 24 * time.Hour
)

// deskFile is small, since it is written in each period. Each ledger has a file
// of its own, named after the borrower.
type deskFile struct {
	Format int              `json:"version"`
	Offer  Offer            `json:"offer"`
	Meters map[string]meter `json:"meters"`
}

// load takes what is damaged for missing, which evicts nobody sooner.
func (d *Desk) load() error {
	var file deskFile
	if saved, found := d.options.Saved[deskName]; found {
		err := json.Unmarshal(saved, &file)
		if file.Format > format {
			return fmt.Errorf("%s: %w", deskName, errNewer)
		}
		if err != nil || file.Format != format || file.Offer != (Offer{}) && file.Offer.check() != nil {
			d.options.Log.Warn("the offer and the agreements' times are damaged; each running epoch begins again, and there is no offer", "file", deskName)
			file = deskFile{}
		}
	}
	d.offer = file.Offer
	for owner, m := range file.Meters {
		if hashPattern.MatchString(owner) && m.Ran.Abs() < maxRan {
			d.clients[owner] = &client{meter: m}
		}
	}
	for name, saved := range d.options.Saved {
		owner, isJSON := strings.CutSuffix(name, suffix)
		if !isJSON || !hashPattern.MatchString(owner) {
			continue
		}
		l, err := parseStatement(saved)
		if errors.Is(err, errNewer) {
			return fmt.Errorf("%s: %w", name, err)
		} else if err != nil || l.terms.Borrower != owner || l.terms.Lender != d.options.Owner {
			d.options.Log.Warn("a ledger is damaged; its borrower keeps its blobs on a lease until it has sent its own copy", "file", name, "error", err)
			continue
		}
		if d.clients[owner] == nil {
			d.clients[owner] = &client{}
		}
		c := d.clients[owner]
		if c.ledger = l; c.Entries < len(l.entries) {
			if c.Entries == 0 {
				c.Floor = lending.MaxQuota // What barter gave is unknown until the next entry.
			}
			c.realign(0)
		}
		d.index(l.entries)
	}
	d.options.Saved = nil
	return nil
}

func (d *Desk) save() error {
	file := deskFile{Format: format, Offer: d.offer, Meters: map[string]meter{}}
	for owner, c := range d.clients {
		file.Meters[owner] = c.meter
	}
	content, _ := json.MarshalIndent(file, "", "  ") // This type always encodes.
	if bytes.Equal(content, d.saved) || d.unused && d.offer == (Offer{}) && len(d.clients) == 0 {
		return nil
	}
	// After a failure the file may hold either, so the next save must write.
	d.saved, d.unused = nil, false
	if err := d.options.Write(deskName, content); err != nil {
		return fmt.Errorf("save the offer and the agreements' times: %w", err)
	}
	d.saved = content
	return nil
}
