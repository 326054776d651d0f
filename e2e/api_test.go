package e2e

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const (
	module  = "github.com/p2cstore/p2cstore/"
	apiFile = "testdata/api.txt"
)

var promise = flag.Bool("promise", false, "add what is newly exported to "+apiFile)

// What is exported is promised for good, so nothing leaves the list, and nothing joins it by accident.
func TestTheGoAPIIsWhatWasPromised(t *testing.T) {
	text, err := os.ReadFile(apiFile)
	must(t, err)
	promised, exported := slices.Collect(strings.Lines(strings.ReplaceAll(string(text), "\r\n", "\n"))), exportedAPI(t)
	for _, line := range promised {
		if !slices.Contains(exported, line) {
			t.Errorf("this is promised, and gone: %s", line)
		}
	}
	if *promise && !t.Failed() {
		must(t, os.WriteFile(apiFile, []byte(strings.Join(exported, "")), 0o600))
		return
	}
	for _, line := range exported {
		if !slices.Contains(promised, line) {
			t.Errorf("unexport this, or promise it with -promise: %s", line)
		}
	}
}

func exportedAPI(t *testing.T) []string {
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", "-export", "-f", "{{.ImportPath}} {{.Export}}")
	for _, top := range []string{"backends/...", "config", "gateway", "p2p", "pos", "replica", "safe"} {
		list.Args = append(list.Args, module+top)
	}
	list.Env, list.Stderr = append(os.Environ(), "CGO_ENABLED=0"), t.Output()
	listed, err := list.Output()
	must(t, err)
	compiled := map[string]string{}
	for line := range strings.Lines(string(listed)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	var lines []string
	for path := range compiled {
		if !strings.HasPrefix(path, module) || strings.Contains(path, "/internal") {
			continue
		}
		p, err := packages.Import(path)
		must(t, err)
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				lines = append(lines, describeExport(strings.TrimPrefix(path, module)+"."+name, p.Scope().Lookup(name))...)
			}
		}
	}
	slices.Sort(lines)
	return lines
}

// describeExport has a line for a name, and one for each exported field and method of a type.
func describeExport(name string, object types.Object) []string {
	if _, isType := object.(*types.TypeName); !isType {
		return []string{name + " " + spellType(object.Type()) + "\n"}
	}
	lines, pointer := []string{name + "\n"}, types.Unalias(object.Type())
	if fields, ok := pointer.Underlying().(*types.Struct); ok {
		for field := range fields.Fields() {
			if field.Exported() {
				lines = append(lines, describeExport(name+"."+field.Name(), field)...)
			}
		}
	}
	if !types.IsInterface(pointer) {
		pointer = types.NewPointer(pointer)
	}
	for method := range types.NewMethodSet(pointer).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, describeExport(name+"."+method.Obj().Name(), method.Obj())...)
		}
	}
	return lines
}

// spellType leaves out the names of a function's parameters, which no caller depends on.
func spellType(t types.Type) string {
	signature, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, (*types.Package).Name)
	}
	spell := func(tuple *types.Tuple) string {
		var all []string
		for v := range tuple.Variables() {
			all = append(all, spellType(v.Type()))
		}
		return strings.Join(all, ", ")
	}
	return fmt.Sprintf("func(%s) (%s)", spell(signature.Params()), spell(signature.Results()))
}
