// Package safe keeps encrypted namespaces on backends that it does not trust.
// It seals content before package replica stores it, and records every change
// in a signed log on the backends, from which its index can be built again.
// It needs no gateway.
//
// [OpenFolders] opens a [Store] on some folders, and [Store.EnsureSafe] a [Safe]
// in it. [Safe.Save] and [Safe.Load] move a file over a reader or a writer,
// [Safe.List] and [Safe.Delete] do what they say, and [Safe.FS] is the safe as
// an [io/fs.FS]. [Safe.Put] and [Safe.Get] add versions, conditions and ranges.
//
// Owners share a safe through its backends alone: see [Safe.Grant],
// [Safe.Access], [Store.Join] and [Safe.Sync].
//
// [Open] and [Store.Attach] take any backend, and leave it to the caller to
// keep the key, lock the index and say whether the owner is new.
package safe
