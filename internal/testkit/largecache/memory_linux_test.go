package largecache

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/internal/testkit"
)

// process is a shallow node, run by the real program.
type process struct {
	*control.Ready
	pid    int
	events *json.Decoder
}

// start returns when the node has reached the network's head.
func (n network) start(b *testing.B, program, datadir string, peers ...*enode.Node) process {
	command := exec.Command(program, "node", "--control", "--genesis", n.genesisFile, "--datadir", datadir,
		"--port", "0", "--p2p-port", "0", "--log-level", "warn")
	orders, output := testkit.Must(command.StdinPipe())(b), testkit.Must(command.StdoutPipe())(b)
	command.Stderr = os.Stderr
	testkit.Check(b, command.Start())
	b.Cleanup(func() {
		orders.Close()
		testkit.Must(io.Copy(io.Discard, output))(b)
		testkit.Check(b, command.Wait())
	})
	testkit.Check(b, json.NewEncoder(orders).Encode(control.Orders{Peers: peers}))
	p := process{pid: command.Process.Pid, events: json.NewDecoder(output)}
	for {
		var event control.Event
		testkit.Check(b, p.events.Decode(&event))
		if event.Ready != nil {
			p.Ready = event.Ready
		} else if event.Head != nil && event.Head.Number > blockCount {
			return p
		}
	}
}

// peak returns the kernel's high-water mark of the resident memory.
func (p process) peak(b *testing.B) (bytes float64) {
	_, line, _ := strings.Cut(string(testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.pid)))(b)), "VmHWM:")
	testkit.Must(fmt.Sscan(line, &bytes))(b)
	return bytes * 1024
}

func (p process) status(b *testing.B) (s status.Status) {
	client := testkit.Must(rpc.Dial(p.RPC))(b)
	defer client.Close()
	testkit.Check(b, client.Call(&s, "shallow_status"))
	return s
}

// cacheBytes returns the live heap of one cache.
func (n network) cacheBytes(b *testing.B) float64 {
	s := n.open(b)
	defer s.Close()
	before := machine.LiveHeap()
	state := n.restore(b, s)
	defer runtime.KeepAlive(state)
	return float64(machine.LiveHeap() - before)
}

// One node restarts, writes a checkpoint and serves it, and another joins from that.
func BenchmarkMemory(b *testing.B) {
	n, dir := networkOf(b, *large), b.TempDir()
	program, datadir := filepath.Join(dir, "shallownode"), filepath.Join(dir, "first")
	if out, err := exec.Command("go", "build", "-o", program, "../../../cmd/shallownode").CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, out)
	}
	testkit.Check(b, os.CopyFS(datadir, os.DirFS(n.datadir)))
	cache := n.cacheBytes(b)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(cache/1e6, "cache-MB")

	started := time.Now()
	first := n.start(b, program, datadir)
	b.ReportMetric(time.Since(started).Seconds(), "restart-s")
	b.ReportMetric(first.peak(b)/cache, "restart/cache")
	var snapshots []string
	for ; len(snapshots) == 0; time.Sleep(100 * time.Millisecond) {
		snapshots = testkit.Must(filepath.Glob(filepath.Join(datadir, "snapshots", "32-*")))(b)
	}
	b.ReportMetric(float64(testkit.Must(os.Stat(snapshots[0]))(b).Size())/1e6, "snapshot-MB")

	started = time.Now()
	second := n.start(b, program, filepath.Join(dir, "second"), first.Enode)
	b.ReportMetric(time.Since(started).Seconds(), "join-s")
	b.ReportMetric(second.peak(b)/cache, "join/cache")
	b.ReportMetric(first.peak(b)/cache, "write+serve/cache")
	if got, want := second.status(b), first.status(b); got.CacheDigest != want.CacheDigest || got.CacheEntries != *large || got.FullerWitnesses > 0 {
		b.Errorf("the second node has %+v\nthe first has %+v", got, want)
	}
}
