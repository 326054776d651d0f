package main

/*
#include "p2cstore.h"

static int64_t call_reader(p2c_reader f, void *context, void *buffer, size_t size) { return f(context, buffer, size); }
static int call_writer(p2c_writer f, void *context, const void *data, size_t size) { return f(context, data, size); }
*/
import "C"

import (
	"context"
	"errors"
	"io"
	"unsafe"
)

// A reader is the caller's function as an io.Reader.
type reader struct {
	ctx   context.Context
	read  C.p2c_reader
	state unsafe.Pointer
}

func (r reader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil || len(p) == 0 {
		return 0, err
	}
	switch n := int64(C.call_reader(r.read, r.state, unsafe.Pointer(&p[0]), C.size_t(len(p)))); {
	case n == 0:
		return 0, io.EOF
	case n < 0 || n > int64(len(p)):
		return 0, errors.New("the reader gave up, and nothing was stored")
	default:
		return int(n), nil
	}
}

// A writer is the caller's function as an io.Writer.
type writer struct {
	write C.p2c_writer
	state unsafe.Pointer
}

func (w writer) Write(p []byte) (int, error) {
	if len(p) > 0 && C.call_writer(w.write, w.state, unsafe.Pointer(&p[0]), C.size_t(len(p))) != 0 {
		return 0, errors.New("the writer gave up")
	}
	return len(p), nil
}
