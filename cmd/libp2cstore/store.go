package main

// #include "p2cstore.h"
import "C"

import (
	"context"
	"fmt"
	"runtime/cgo"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	maxFolders   = 1024
	collectGrace = 24 * time.Hour
)

var errClosed = fmt.Errorf("%w: the store is not open", errInvalid)

// An openStore is what a p2c_store stands for.
type openStore struct {
	*safe.FolderStore
	ctx    context.Context // of all calls
	cancel context.CancelFunc
	mu     sync.Mutex // so that no call begins once ctx has ended
	calls  sync.WaitGroup
}

// storeOf returns nil for a number that is no handle.
func storeOf(handle C.p2c_store) (s *openStore) {
	defer func() { _ = recover() }() // That is how cgo says so.
	s, _ = cgo.Handle(handle).Value().(*openStore)
	return s
}

// whileOpen runs step, unless the store is closed or closing.
func (s *openStore) whileOpen(step func()) bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	open := s.ctx.Err() == nil
	if open {
		step()
	}
	return open
}

func inStore(handle C.p2c_store, result *C.p2c_result, call func(context.Context, *safe.Store) ([]byte, error)) C.int {
	return answer(result, func() ([]byte, error) {
		s := storeOf(handle)
		if !s.whileOpen(func() { s.calls.Add(1) }) {
			return nil, errClosed
		}
		defer s.calls.Done()
		return call(s.ctx, s.Store)
	})
}

func inSafe(handle C.p2c_store, name C.p2c_text, result *C.p2c_result, call func(context.Context, *safe.Safe) ([]byte, error)) C.int {
	return inStore(handle, result, func(ctx context.Context, store *safe.Store) ([]byte, error) {
		in, err := store.Safe(text(name))
		if err != nil {
			return nil, err
		}
		return call(ctx, in)
	})
}

//export p2c_open
func p2c_open(keyFile, indexDir C.p2c_text, folders *C.p2c_text, count C.size_t, handle *C.p2c_store, result *C.p2c_result) C.int {
	return answer(result, func() ([]byte, error) {
		var paths []string
		if folders != nil && count <= maxFolders {
			for _, folder := range unsafe.Slice(folders, count) {
				paths = append(paths, text(folder))
			}
		}
		if handle == nil || text(keyFile) == "" || text(indexDir) == "" || len(paths) == 0 || slices.Contains(paths, "") {
			return nil, fmt.Errorf("%w: p2c_open needs a key file, an index folder, 1 to %d folders and a place for the store", errInvalid, maxFolders)
		}
		*handle = 0
		ctx, cancel := context.WithCancel(context.Background())
		store, err := safe.OpenFolders(ctx, text(keyFile), paths, safe.Options{Dir: text(indexDir)})
		if err != nil {
			cancel()
			return nil, err
		}
		*handle = C.p2c_store(cgo.NewHandle(&openStore{FolderStore: store, ctx: ctx, cancel: cancel}))
		return nil, nil
	})
}

//export p2c_close
func p2c_close(handle C.p2c_store, result *C.p2c_result) C.int {
	return answer(result, func() ([]byte, error) {
		s := storeOf(handle)
		if !s.whileOpen(func() { s.cancel() }) {
			return nil, errClosed
		}
		cgo.Handle(handle).Delete()
		s.calls.Wait()
		return nil, s.Close()
	})
}

//export p2c_id
func p2c_id(handle C.p2c_store, result *C.p2c_result) C.int {
	return inStore(handle, result, func(_ context.Context, store *safe.Store) ([]byte, error) { return store.ID().MarshalText() })
}

//export p2c_status
func p2c_status(handle C.p2c_store, result *C.p2c_result) C.int {
	return inStore(handle, result, func(ctx context.Context, store *safe.Store) ([]byte, error) { return asJSON(store.Status(ctx)) })
}

//export p2c_care
func p2c_care(handle C.p2c_store, result *C.p2c_result) C.int {
	return inStore(handle, result, func(ctx context.Context, store *safe.Store) (_ []byte, err error) {
		var report struct {
			Audit   []replica.AuditResult `json:"audit"`
			Repair  safe.RepairReport     `json:"repair"`
			Collect safe.CollectReport    `json:"collect"`
		}
		if report.Audit, err = store.Audit(ctx, false); err == nil {
			report.Repair, err = store.Repair(ctx)
		}
		if err == nil {
			report.Collect, err = store.Collect(ctx, safe.CollectOptions{Grace: collectGrace})
		}
		return asJSON(report, err)
	})
}

//export p2c_create_safe
func p2c_create_safe(handle C.p2c_store, name C.p2c_text, result *C.p2c_result) C.int {
	return inStore(handle, result, func(ctx context.Context, store *safe.Store) ([]byte, error) {
		_, err := store.CreateSafe(ctx, text(name), safe.Settings{})
		return nil, err
	})
}

//export p2c_safes
func p2c_safes(handle C.p2c_store, result *C.p2c_result) C.int {
	return inStore(handle, result, func(_ context.Context, store *safe.Store) ([]byte, error) {
		names := []string{}
		for _, in := range store.Safes() {
			names = append(names, in.Name())
		}
		return asJSON(names, nil)
	})
}
