package safe

import (
	"bytes"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	modulePath  = "github.com/p2cstore/p2cstore"
	packagePath = modulePath + "/safe"
)

// goIn runs the go command with no network.
func goIn(t *testing.T, dir string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "go", args...)
	var stderr bytes.Buffer
	command.Dir, command.Stderr, command.Env = dir, &stderr, append(os.Environ(), "GOPROXY=off", "GOWORK=off", "CGO_ENABLED=0")
	output, err := command.Output()
	if err != nil {
		t.Fatalf("go %q: %v\n%s%s", args, err, output, &stderr)
	}
	return string(output)
}

func TestAnotherModuleRunsTheExamples(t *testing.T) {
	slow(t)
	t.Parallel()
	dir, w := t.TempDir(), &world{t: t}
	root, err := filepath.Abs("..")
	w.must(err)
	// It requires what we do, so all of that is in the module cache.
	for _, file := range []string{"../go.mod", "../go.sum", "example_test.go"} {
		text, err := os.ReadFile(file)
		w.must(err)
		w.must(os.WriteFile(filepath.Join(dir, filepath.Base(file)), text, 0o600))
	}
	goIn(t, dir, "mod", "edit", "-module=example.com/outsider", "-require="+modulePath+"@v0.0.0", "-replace="+modulePath+"="+root)
	output := goIn(t, dir, "test", "-vet=off", "-v", ".")
	w.want(strings.Contains(output, "--- PASS: ExampleStore_Join"), "the examples did not run:\n%s", output)
}

func TestAnOutsiderCanNameEveryTypeOfTheAPI(t *testing.T) {
	slow(t)
	t.Parallel()
	export := strings.TrimSpace(goIn(t, ".", "list", "-export", "-f", "{{.Export}}", "."))
	pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(export) }).Import(packagePath)
	if err != nil {
		t.Fatal(err)
	}
	walk := apiWalk{t, map[types.Type]bool{}, map[types.Type]bool{}}
	var exported []types.Object
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			exported = append(exported, object)
			if _, isType := object.(*types.TypeName); isType {
				walk.named[types.Unalias(object.Type())] = true
			}
		}
	}
	for _, object := range exported {
		walk.visit(object.Name(), object.Type())
	}
	if !walk.seen[types.Unalias(pkg.Scope().Lookup("Retention").Type())] {
		t.Error("the walk misses types")
	}
}

type apiWalk struct {
	t           *testing.T
	named, seen map[types.Type]bool
}

func (w apiWalk) visit(way string, typ types.Type) {
	if typ = types.Unalias(typ); w.seen[typ] {
		return
	}
	w.seen[typ] = true
	member := func(object types.Object) {
		if object.Exported() {
			w.visit(way+"."+object.Name(), object.Type())
		}
	}
	switch typ := typ.(type) {
	case *types.Named:
		for argument := range typ.TypeArgs().Types() {
			w.visit(way, argument)
		}
		object := typ.Obj()
		if object.Pkg() == nil || !strings.HasPrefix(object.Pkg().Path(), modulePath) {
			return
		}
		if !w.named[typ] && (!object.Exported() || strings.Contains(object.Pkg().Path(), "/internal/")) {
			w.t.Errorf("%s leads to %v, which another module cannot name", way, typ)
		}
		for method := range typ.Methods() {
			member(method)
		}
		w.visit(way, typ.Underlying())
	case *types.Struct:
		for field := range typ.Fields() {
			member(field)
		}
	case *types.Interface:
		for method := range typ.Methods() {
			member(method)
		}
	case *types.Signature:
		w.visit(way, typ.Params())
		w.visit(way, typ.Results())
	case *types.Tuple:
		for variable := range typ.Variables() {
			w.visit(way, variable.Type())
		}
	case *types.Map:
		w.visit(way, typ.Key())
		w.visit(way, typ.Elem())
	case interface{ Elem() types.Type }:
		w.visit(way, typ.Elem())
	}
}
