package apicheck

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

var update = flag.Bool("update", false, "add new exported names to api.txt")

const module = "github.com/shallownode/shallownode/"

var public = []string{"chain", "forkchoice", "persistent", "proof", "statecache"}

// TestAPI never takes a line out of the listing: what was released stays.
func TestAPI(t *testing.T) {
	text, err := os.ReadFile("api.txt")
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	exported := exportedAPI(t)
	for _, line := range listed {
		if !slices.Contains(exported, line) {
			t.Errorf("released, and now gone or changed: %s", line)
		}
	}
	if *update && !t.Failed() {
		if err := os.WriteFile("api.txt", []byte(strings.Join(exported, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range exported {
		if !slices.Contains(listed, line) {
			t.Errorf("new; if it is to stay for good, run this test with -update: %s", line)
		}
	}
}

func TestOnlyFivePackagesArePublic(t *testing.T) {
	var found []string
	for _, path := range strings.Fields(goList(t, "-f", `{{if ne .Name "main"}}{{.ImportPath}}{{end}}`, module+"...")) {
		if name := strings.TrimPrefix(path, module); !strings.HasPrefix(name, "internal/") {
			found = append(found, name)
		}
	}
	if !slices.Equal(found, public) {
		t.Errorf("the public packages are %v, want %v", found, public)
	}
}

func goList(t *testing.T, args ...string) string {
	out, err := exec.Command("go", append([]string{"list"}, args...)...).Output()
	if err != nil {
		t.Fatalf("go list %v: %v", args, err)
	}
	return strings.TrimSpace(string(out))
}

func exportedAPI(t *testing.T) (lines []string) {
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(goList(t, "-export", "-f", "{{.Export}}", path))
	})
	for _, name := range public {
		pkg, err := compiled.Import(module + name)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				lines = append(lines, describe(object)...)
			}
		}
	}
	return lines
}

// describe gives a line to an object, and one to each exported field and method.
// An interface is one line, since a new method would break its implementations.
func describe(object types.Object) []string {
	text := func(o types.Object) string { return types.ObjectString(o, (*types.Package).Name) }
	if constant, ok := object.(*types.Const); ok {
		return []string{text(object) + " = " + constant.Val().String()}
	}
	named, ok := object.Type().(*types.Named)
	if _, isType := object.(*types.TypeName); !isType || !ok {
		return []string{text(object)}
	}
	lines := []string{text(object)}
	if fields, ok := named.Underlying().(*types.Struct); ok {
		lines[0], _, _ = strings.Cut(lines[0], "{")
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s: %s %s", lines[0], text(field), fields.Tag(i))))
			}
		}
	}
	for method := range named.Methods() {
		if method.Exported() {
			lines = append(lines, text(method))
		}
	}
	slices.Sort(lines[1:])
	return lines
}
