package main

// #include "p2cstore.h"
import "C"

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
	"unsafe"

	"github.com/p2cstore/p2cstore/safe"
)

// maxAnswer bounds what p2c_get holds in memory.
const maxAnswer = 1 << 30

type file struct {
	Name        string        `json:"name"`
	Size        int64         `json:"size"`
	SHA256      string        `json:"sha256"`
	ContentType string        `json:"content_type"`
	Modified    time.Time     `json:"modified"`
	Creator     safe.MemberID `json:"creator"`
}

func describe(o safe.Object) file {
	return file{o.Name, o.Size, hex.EncodeToString(o.SHA256), o.Headers["Content-Type"], o.Modified, o.Creator}
}

func described(o safe.Object, err error) ([]byte, error) { return asJSON(describe(o), err) }

//export p2c_put
func p2c_put(handle C.p2c_store, safeName, name C.p2c_text, data C.p2c_bytes, size C.size_t, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		if data == nil && size > 0 || size > math.MaxInt {
			return nil, fmt.Errorf("%w: data cannot have %d bytes", errInvalid, size)
		}
		return described(in.Save(ctx, text(name), bytes.NewReader(unsafe.Slice((*byte)(data), size))))
	})
}

//export p2c_put_from
func p2c_put_from(handle C.p2c_store, safeName, name C.p2c_text, read C.p2c_reader, state unsafe.Pointer, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		if read == nil {
			return nil, fmt.Errorf("%w: the reader is NULL", errInvalid)
		}
		return described(in.Save(ctx, text(name), reader{ctx, read, state}))
	})
}

//export p2c_get
func p2c_get(handle C.p2c_store, safeName, name C.p2c_text, offset, length C.int64_t, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		var size int64
		r, err := in.Get(ctx, text(name), safe.GetOptions{Range: func(o safe.Object) (int64, int64, error) {
			if size = o.Size - int64(offset); length >= 0 {
				size = min(size, int64(length))
			}
			switch {
			case o.DeleteMarker:
				return 0, 0, safe.ErrNotFound
			case offset < 0 || size < 0 || length < -1:
				return 0, 0, fmt.Errorf("%w: the offset must be 0 to %d, and the length at least -1", errInvalid, o.Size)
			case size > maxAnswer:
				return 0, 0, fmt.Errorf("%w: p2c_get reads at most 1 GiB; read a range, or call p2c_get_to", errInvalid)
			}
			return int64(offset), size, nil
		}})
		if err != nil {
			return nil, err
		}
		data := make([]byte, size)
		_, err = io.ReadFull(r, data)
		return data, errors.Join(err, r.Close())
	})
}

//export p2c_get_to
func p2c_get_to(handle C.p2c_store, safeName, name C.p2c_text, write C.p2c_writer, state unsafe.Pointer, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		if write == nil {
			return nil, fmt.Errorf("%w: the writer is NULL", errInvalid)
		}
		return described(in.Load(ctx, text(name), writer{write, state}))
	})
}

//export p2c_stat
func p2c_stat(handle C.p2c_store, safeName, name C.p2c_text, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		o, err := in.Stat(ctx, text(name), "")
		if o.DeleteMarker {
			err = safe.ErrNotFound
		}
		return described(o, err)
	})
}

//export p2c_list
func p2c_list(handle C.p2c_store, safeName, prefix, delimiter, after C.p2c_text, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		page, err := in.List(ctx, safe.ListOptions{Prefix: text(prefix), Delimiter: text(delimiter), After: text(after)})
		listing := struct {
			Files    []file   `json:"files"`
			Prefixes []string `json:"prefixes"`
			Next     string   `json:"next"`
		}{[]file{}, append([]string{}, page.Prefixes...), page.Next}
		for _, o := range page.Items {
			listing.Files = append(listing.Files, describe(o))
		}
		return asJSON(listing, err)
	})
}

//export p2c_delete
func p2c_delete(handle C.p2c_store, safeName, name C.p2c_text, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		_, err := in.Delete(ctx, text(name), safe.DeleteOptions{})
		return nil, err
	})
}
