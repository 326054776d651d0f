package main

// #include "p2cstore.h"
import "C"

import (
	"context"

	"github.com/p2cstore/p2cstore/safe"
)

func withMember(handle C.p2c_store, safeName, member C.p2c_text, result *C.p2c_result, call func(context.Context, *safe.Safe, safe.MemberID) ([]byte, error)) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		id, err := safe.ParseMemberID(text(member))
		if err != nil {
			return nil, err
		}
		return call(ctx, in, id)
	})
}

//export p2c_grant
func p2c_grant(handle C.p2c_store, safeName, member, role C.p2c_text, result *C.p2c_result) C.int {
	return withMember(handle, safeName, member, result, func(ctx context.Context, in *safe.Safe, id safe.MemberID) ([]byte, error) {
		parsed, err := safe.ParseRole(text(role))
		if err != nil {
			return nil, err
		}
		return nil, in.Grant(ctx, id, parsed)
	})
}

//export p2c_revoke
func p2c_revoke(handle C.p2c_store, safeName, member C.p2c_text, result *C.p2c_result) C.int {
	return withMember(handle, safeName, member, result, func(ctx context.Context, in *safe.Safe, id safe.MemberID) ([]byte, error) {
		return nil, in.Revoke(ctx, id)
	})
}

//export p2c_access
func p2c_access(handle C.p2c_store, safeName, member C.p2c_text, result *C.p2c_result) C.int {
	return withMember(handle, safeName, member, result, func(ctx context.Context, in *safe.Safe, id safe.MemberID) ([]byte, error) {
		access, err := in.Access(ctx, id, safe.AccessOptions{})
		return []byte(access), err
	})
}

//export p2c_members
func p2c_members(handle C.p2c_store, safeName C.p2c_text, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(_ context.Context, in *safe.Safe) ([]byte, error) { return asJSON(in.Members(), nil) })
}

//export p2c_join
func p2c_join(handle C.p2c_store, access, name C.p2c_text, result *C.p2c_result) C.int {
	return inStore(handle, result, func(ctx context.Context, store *safe.Store) ([]byte, error) {
		in, err := store.Join(ctx, text(access), safe.JoinOptions{Name: text(name)})
		if err != nil {
			return nil, err
		}
		return []byte(in.Name()), nil
	})
}

//export p2c_sync
func p2c_sync(handle C.p2c_store, safeName C.p2c_text, result *C.p2c_result) C.int {
	return inSafe(handle, safeName, result, func(ctx context.Context, in *safe.Safe) ([]byte, error) {
		return asJSON(in.Sync(ctx, safe.SyncOptions{}))
	})
}
