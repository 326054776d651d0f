package lending

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const ledgerVersion = 1

// A ledger keeps the accounts' records between runs.
type ledger struct {
	log *slog.Logger

	mu    sync.Mutex
	write func([]byte) error // nil until Resume
	saved []byte

	// tending orders Tend and Evict, and guards inTouch.
	tending sync.Mutex
	// inTouch is how long this process has heard from other owners.
	inTouch time.Duration
}

type ledgerFile struct {
	Version  int               `json:"version"`
	Accounts map[string]record `json:"accounts"`
}

// Resume continues from what write was last given, which is nil the first time.
// write must be atomic and durable. Without a ledger that can be read, the blobs
// that are there stay for good.
func (l *Lender) Resume(saved []byte, write func([]byte) error, log *slog.Logger) error {
	l.ledger.log, l.ledger.write, l.ledger.saved = log, write, saved
	if saved == nil {
		return nil
	}
	var file ledgerFile
	err := json.Unmarshal(saved, &file)
	if file.Version > ledgerVersion {
		return errors.New("it was written by a newer p2cstore; upgrade this one")
	}
	sound := err == nil && file.Version == ledgerVersion
	for id, r := range file.Accounts {
		sound = sound && len(id) == idLength && (r.Owner == "" && !r.Leased || idOf(r.Owner) == id) && r.Given >= 0
	}
	if !sound {
		log.Warn("the ledger of lent space is damaged, and is begun anew; what is stored now will not be evicted")
		return nil
	}
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	for id, r := range file.Accounts {
		a := l.store.account(id)
		a.record, a.barters = r, r.Leased
	}
	return nil
}

func (l *Lender) save() error {
	l.ledger.mu.Lock()
	defer l.ledger.mu.Unlock()
	file := ledgerFile{Version: ledgerVersion, Accounts: map[string]record{}}
	l.store.mu.Lock()
	for id, a := range l.store.accounts {
		if a.Owner != "" || a.Evicting {
			file.Accounts[id] = a.record
		}
	}
	l.store.mu.Unlock()
	content, err := json.MarshalIndent(file, "", "  ")
	if err == nil && l.ledger.write != nil && !bytes.Equal(content, l.ledger.saved) {
		// After a failure the file may hold either, so the next save must write.
		l.ledger.saved = nil
		err = l.ledger.write(content)
	}
	if err != nil {
		return fmt.Errorf("save the ledger of lent space: %w", err)
	}
	l.ledger.saved = content
	return nil
}

// trySave is save for a call that a full disk must not fail. Tend saves again.
func (l *Lender) trySave() {
	if err := l.save(); err != nil {
		l.ledger.log.Warn("a lease is renewed in memory only", "error", err)
	}
}
