package safe_test

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/p2cstore/p2cstore/safe"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// newOwner opens a store in a temporary folder.
func newOwner(ctx context.Context) (store *safe.FolderStore, remove func()) {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	store, err = safe.OpenFolders(ctx, filepath.Join(dir, "recovery.key"), []string{filepath.Join(dir, "disk")}, safe.Options{Dir: filepath.Join(dir, "index")})
	check(err)
	return store, func() {
		check(store.Close())
		check(os.RemoveAll(dir))
	}
}

// newSafe returns a safe in which each file holds its own name.
func newSafe(ctx context.Context, names ...string) (docs *safe.Safe, remove func()) {
	store, remove := newOwner(ctx)
	docs, err := store.EnsureSafe(ctx, "docs")
	check(err)
	for _, name := range names {
		_, err = docs.Save(ctx, name, strings.NewReader(name))
		check(err)
	}
	return docs, remove
}

// The file survives the loss of the index, and of any one of the three folders.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)

	store, err := safe.OpenFolders(ctx, dir+"/recovery.key", []string{dir + "/a", dir + "/b", dir + "/c"}, safe.Options{Dir: dir + "/index"})
	check(err)
	defer store.Close()
	docs, err := store.EnsureSafe(ctx, "docs")
	check(err)
	_, err = docs.Save(ctx, "hello.txt", strings.NewReader("Hello, safe"))
	check(err)

	_, err = docs.Load(ctx, "hello.txt", os.Stdout)
	check(err)
	// Output: Hello, safe
}

func ExampleSafe_List() {
	ctx := context.Background()
	docs, remove := newSafe(ctx, "2025/old.txt", "2026/plan.txt", "2026/march/a.txt", "2026/march/b.txt")
	defer remove()

	for o := (safe.ListOptions{Prefix: "2026/", Delimiter: "/"}); ; {
		page, err := docs.List(ctx, o)
		check(err)
		for _, prefix := range page.Prefixes {
			fmt.Println(prefix)
		}
		for _, object := range page.Items {
			fmt.Println(object.Name, object.Size)
		}
		if o.After = page.Next; !page.Truncated {
			break
		}
	}
	// Output:
	// 2026/march/
	// 2026/plan.txt 13
}

func ExampleSafe_Put() {
	ctx := context.Background()
	docs, remove := newSafe(ctx)
	defer remove()

	onlyIfNew := safe.PutOptions{
		Size:       -1, // Unknown. Zero would promise an empty body.
		Attributes: safe.Attributes{Tags: map[string]string{"year": "2026"}},
		If: func(current *safe.Object) error {
			if current != nil {
				return fs.ErrExist
			}
			return nil
		},
	}
	object, err := docs.Put(ctx, "plan.txt", strings.NewReader("first"), onlyIfNew)
	fmt.Println(object.Size, object.Tags, err)
	_, err = docs.Put(ctx, "plan.txt", strings.NewReader("second"), onlyIfNew)
	fmt.Println(err)
	// Output:
	// 5 map[year:2026] <nil>
	// file already exists
}

func ExampleSafe_Get() {
	ctx := context.Background()
	docs, remove := newSafe(ctx, "plan.txt")
	defer remove()

	lastThree := func(o safe.Object) (offset, length int64, err error) { return o.Size - 3, 3, nil }
	reader, err := docs.Get(ctx, "plan.txt", safe.GetOptions{Range: lastThree})
	check(err)
	defer reader.Close()
	_, err = io.Copy(os.Stdout, reader)
	check(err)
	// Output: txt
}

func ExampleSafe_Delete() {
	ctx := context.Background()
	docs, remove := newSafe(ctx, "plan.txt")
	defer remove()

	_, err := docs.Delete(ctx, "plan.txt", safe.DeleteOptions{})
	check(err)
	_, err = docs.Stat(ctx, "plan.txt", "")
	fmt.Println(err)
	// Output: no such object
}

func ExampleSafe_FS() {
	ctx := context.Background()
	docs, remove := newSafe(ctx, "2025/old.txt", "2026/plan.txt", "2026/logo.png")
	defer remove()

	names, err := fs.Glob(docs.FS(ctx), "*/*.txt")
	check(err)
	fmt.Println(names)
	// Output: [2025/old.txt 2026/plan.txt]
}

func ExampleSafe_Grant() {
	ctx := context.Background()
	docs, remove := newSafe(ctx)
	defer remove()
	colleague := safe.NewRecoveryKey().ID() // ParseMemberID reads one that was sent as text.

	check(docs.Grant(ctx, colleague, safe.RoleAdd))
	for _, member := range docs.Members() {
		fmt.Println(member.Role, member.Creator)
	}
	check(docs.Revoke(ctx, colleague))
	fmt.Println(len(docs.Members()))
	// Output:
	// superadmin true
	// add false
	// 1
}

func ExampleStore_Join() {
	ctx := context.Background()
	docs, remove := newSafe(ctx)
	defer remove()
	member, removeMember := newOwner(ctx)
	defer removeMember()

	check(docs.Grant(ctx, member.ID(), safe.RoleAdd))
	access, err := docs.Access(ctx, member.ID(), safe.AccessOptions{})
	check(err)

	// The member needs only that text, and a way to the creator's folders.
	joined, err := member.Join(ctx, access, safe.JoinOptions{})
	check(err)
	_, err = joined.Save(ctx, "reply.txt", strings.NewReader("Hello, creator"))
	check(err)

	_, err = docs.Sync(ctx, safe.SyncOptions{})
	check(err)
	_, err = docs.Load(ctx, "reply.txt", os.Stdout)
	check(err)
	// Output: Hello, creator
}
