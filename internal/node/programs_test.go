package node

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/shallownode/shallownode/internal/node/store"
)

// buildDir holds the programs that this run of the tests has built.
var buildDir string

// release is a version of the program. It is built at most once in a run.
type release struct {
	name     string
	commit   string // empty for the working tree
	variable string // of the environment; it may name a ready build
	format   int    // of the data directories that it writes

	once sync.Once
	path string
	err  error
}

var (
	release1    = &release{name: "release 1", commit: "9bab9c5", variable: "SHALLOWNODE_RELEASE1", format: 1}
	release2    = &release{name: "release 2", commit: "7268dfa", variable: "SHALLOWNODE_RELEASE2", format: 2}
	workingTree = &release{name: "this tree", format: store.Format}
)

// program returns the release's executable, and skips the test if there is no way to one.
func (r *release) program(t testing.TB) string {
	t.Helper()
	if path := os.Getenv(r.variable); path != "" {
		return path
	}
	if r.commit != "" && runCommand("git", "cat-file", "-e", r.commit+"^{commit}") != nil {
		t.Skipf("this checkout's history lacks %s: use a full clone, or set %s", r.name, r.variable)
	}
	r.once.Do(func() {
		r.path = filepath.Join(buildDir, "shallownode"+r.commit)
		r.err = r.build()
	})
	if r.err != nil {
		t.Fatalf("building %s: %v", r.name, r.err)
	}
	return r.path
}

func (r *release) build() error {
	source := "../.."
	if r.commit != "" {
		archive := filepath.Join(buildDir, r.commit+".tar")
		if err := runCommand("git", "-C", source, "archive", "--prefix", r.commit+"/", "-o", archive, r.commit); err != nil {
			return err
		}
		if err := runCommand("tar", "-C", buildDir, "-xf", archive); err != nil {
			return err
		}
		source = filepath.Join(buildDir, r.commit)
	}
	return runCommand("go", "-C", source, "build", "-buildvcs=false", "-o", r.path, "./cmd/shallownode")
}

func runCommand(program string, args ...string) error {
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	return nil
}

// process is a `shallownode node` of some release, on free ports of loopback.
type process struct {
	*child
	t       *testing.T
	release *release
	datadir string
	flags   []string
}

// start runs a node on a new data directory. It has no orders yet.
func (r *release) start(t *testing.T, flags ...string) *process {
	t.Helper()
	return r.open(t, t.TempDir(), flags)
}

func (r *release) open(t *testing.T, datadir string, flags []string) *process {
	t.Helper()
	p := &process{t: t, release: r, datadir: datadir, flags: flags}
	p.child = launch(t, r.program(t), p.arguments()...)
	p.name = fmt.Sprintf("a %s node of %s", p.status().Role, r.name)
	return p
}

func (p *process) arguments() []string {
	return slices.Concat([]string{"node", "--control", "--datadir", p.datadir, "--port", "0", "--p2p-port", "0"}, p.flags)
}

// upgrade stops a node, and starts this tree's program with its flags and data directory.
func (p *process) upgrade() *process {
	p.t.Helper()
	p.quit()
	heir := workingTree.open(p.t, p.datadir, p.flags)
	checkOpenedCleanly(p.t, &heir.stderr)
	return heir
}

// checkShutOut checks that a node's release, if its format is older than ours,
// refuses the data directory once we have had it.
func (p *process) checkShutOut() {
	p.t.Helper()
	if p.release.format == store.Format {
		return
	}
	want := fmt.Sprintf("it has format %d", store.Format)
	if err := runCommand(p.release.program(p.t), p.arguments()...); err == nil || !strings.Contains(err.Error(), want) {
		p.t.Errorf("%s on its upgraded directory: %v, want %q", p.name, err, want)
	}
}
