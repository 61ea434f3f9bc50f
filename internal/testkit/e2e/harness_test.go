//go:build unix

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shallownode/shallownode/internal/devnet"
)

// patience is generous, because other tests may have the machine.
const patience = 4 * time.Minute

var buildDir string

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "shallownode-e2e-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	// go test repeats a cached result unless a file that the test looked at has
	// changed, and it does not see what other processes read.
	err := filepath.WalkDir("../../..", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		return err
	})
	if err != nil {
		return "", err
	}
	program := filepath.Join(buildDir, "shallownode")
	if out, err := exec.Command("go", "build", "-o", program, "../../../cmd/shallownode").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return program, nil
})

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// transcript is output that may be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *transcript) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *transcript) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// run is one run of the program.
type run struct {
	t              testing.TB
	cmd            *exec.Cmd
	tmp            string // its TMPDIR
	stdout, stderr transcript
	done           chan struct{}
	dashboard      string
}

func start(t testing.TB, args ...string) *run {
	t.Helper()
	program, err := build()
	check(t, err)
	return launch(t, program, args...)
}

func launch(t testing.TB, program string, args ...string) *run {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	r := &run{t: t, cmd: exec.CommandContext(ctx, program, args...), tmp: t.TempDir(), done: make(chan struct{})}
	r.cmd.Stdout, r.cmd.Stderr, r.cmd.Env = &r.stdout, &r.stderr, append(os.Environ(), "TMPDIR="+r.tmp)
	r.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, r.cmd.Start())
	go func() {
		defer close(r.done)
		defer cancel()
		_ = r.cmd.Wait() // tests look at ProcessState
	}()
	t.Cleanup(func() {
		_ = r.cmd.Process.Signal(os.Interrupt) // it may have ended
		<-r.done
		if t.Failed() {
			t.Logf("shallownode %s\n%s%s", strings.Join(args, " "), &r.stderr, &r.stdout)
		}
	})
	return r
}

// startDevnet starts a small, quick devnet. Later flags override earlier ones.
func startDevnet(t testing.TB, flags ...string) *run {
	t.Helper()
	return start(t, append([]string{"devnet", "--port", "0", "--block-time", "200ms", "--accounts", "300", "--cache", "200", "--tps", "30"}, flags...)...)
}

var dashboardLine = regexp.MustCompile(`(?s)Dashboard +(http://\S+).*Ready`)

// ready waits for the first screen.
func (r *run) ready() *run {
	r.t.Helper()
	eventually(r.t, "the devnet is ready", func() bool {
		if match := dashboardLine.FindStringSubmatch(r.stdout.String() + r.stderr.String()); match != nil {
			r.dashboard = match[1]
			return true
		}
		r.wantRunning()
		return false
	})
	return r
}

func (r *run) wantRunning() {
	r.t.Helper()
	select {
	case <-r.done:
		r.t.Fatalf("the program ended: %v", r.cmd.ProcessState)
	default:
	}
}

func (r *run) wantExit(code int) {
	r.t.Helper()
	<-r.done
	if r.cmd.ProcessState.ExitCode() != code {
		r.t.Fatalf("%v, want exit status %d", r.cmd.ProcessState, code)
	}
}

// wantRefusal expects the run to fail, with a message that has all the words.
func (r *run) wantRefusal(words ...string) {
	r.t.Helper()
	r.wantExit(1)
	for _, word := range words {
		if !strings.Contains(r.stderr.String(), word) {
			r.t.Errorf("the message lacks %q: %s", word, &r.stderr)
		}
	}
}

func (r *run) view() (view devnet.View) {
	r.t.Helper()
	response, err := http.Get(r.dashboard + "/api/state")
	check(r.t, err)
	defer response.Body.Close()
	check(r.t, json.NewDecoder(response.Body).Decode(&view))
	return view
}

func (r *run) node(name string) devnet.NodeView {
	r.t.Helper()
	for _, node := range r.view().Nodes {
		if node.Name == name {
			return node
		}
	}
	r.t.Fatalf("no node is named %s", name)
	return devnet.NodeView{}
}

// signal sends a signal to a node's process. A node that is not running has PID
// 0, which kill(2) would take for every process in the test's own group.
func (r *run) signal(name string, signal syscall.Signal) {
	r.t.Helper()
	node := r.node(name)
	if node.PID <= 0 {
		r.t.Fatalf("%s is %s, and has no process to signal", name, node.State)
	}
	check(r.t, syscall.Kill(node.PID, signal))
}

func (r *run) control(name, body string) {
	r.t.Helper()
	response, err := http.Post(r.dashboard+"/api/"+name, "application/json", strings.NewReader(body))
	check(r.t, err)
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusNoContent {
		r.t.Fatalf("%s %s: %s: %s", name, body, response.Status, answer)
	}
}

// alive is false for a zombie, which lingers where no init process collects orphans.
func alive(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return syscall.Kill(pid, 0) == nil && !bytes.Contains(stat, []byte(") Z "))
}
