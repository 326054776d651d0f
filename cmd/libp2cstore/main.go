// Command libp2cstore is the safe package as a C library, which p2cstore.h
// describes. Build it with cgo and -buildmode=c-shared.
package main

/*
#include <stdlib.h>
#include "p2cstore.h"
*/
import "C"

import (
	"encoding/json"
	"errors"
	"fmt"
	"unsafe"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

var errInvalid = errors.New("bad argument")

func main() {}

// answer turns the outcome of call, even a panic, into a status and a result.
func answer(result *C.p2c_result, call func() ([]byte, error)) C.int {
	data, err := func() (_ []byte, err error) {
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("a bug in libp2cstore: %v", cause)
			}
		}()
		return call()
	}()
	if err != nil {
		data = []byte(err.Error())
	}
	if result == nil {
		return statusOf(err)
	}
	*result = C.p2c_result{}
	// Unlike C.malloc, this does not end the process when memory runs out.
	memory := C.calloc(C.size_t(len(data)+1), 1)
	if memory == nil {
		return C.P2C_FAILED
	}
	copy(unsafe.Slice((*byte)(memory), len(data)), data)
	result.data, result.size = (*C.char)(memory), C.size_t(len(data))
	return statusOf(err)
}

func statusOf(err error) C.int {
	is := func(kinds ...error) bool {
		for _, kind := range kinds {
			if errors.Is(err, kind) {
				return true
			}
		}
		return false
	}
	switch {
	case err == nil:
		return C.P2C_OK
	case is(errInvalid, safe.ErrBadName, safe.ErrBadAccess, safe.ErrTooLarge, safe.ErrWrongKey):
		return C.P2C_INVALID
	case is(safe.ErrNotFound, safe.ErrNoSafe, safe.ErrNoMember):
		return C.P2C_NOT_FOUND
	case is(safe.ErrSafeExists):
		return C.P2C_EXISTS
	case is(safe.ErrForbidden, safe.ErrLocked, safe.ErrCustomerKey):
		return C.P2C_FORBIDDEN
	case is(replica.ErrUnavailable, safe.ErrReadOnly, safe.ErrInUse, safe.ErrNoStore):
		return C.P2C_UNAVAILABLE
	case is(replica.ErrLost):
		return C.P2C_LOST
	}
	return C.P2C_FAILED
}

func asJSON[T any](value T, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return json.Marshal(value)
}

// text takes NULL as empty, which whatever needs a text refuses.
func text(given C.p2c_text) string { return C.GoString(given) }

//export p2c_free
func p2c_free(result *C.p2c_result) {
	if result != nil {
		C.free(unsafe.Pointer(result.data))
		*result = C.p2c_result{}
	}
}
