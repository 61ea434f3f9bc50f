package gcpace

import (
	"io"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
)

func TestWhenGarbageIsCollected(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	collections := func() uint32 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return stats.NumGC
	}
	read := func() { _, _ = Reader{strings.NewReader("")}.Read(nil) }
	write := func() { _, _ = Writer{io.Discard}.Write(nil) }
	awaited := func(step func()) func() {
		return func() {
			for step(); collecting.Load(); {
				runtime.Gosched()
			}
		}
	}
	defer onRealNetwork.Store(false)
	for name, c := range map[string]struct {
		step  func()
		real  bool
		bytes int
		gogc  string
		want  uint32
	}{
		"within its room":            {Collect, false, leastRoom / 2, "", 0},
		"past a real network's room": {Collect, true, leastRoom / 2, "", 1},
		"reading":                    {read, false, 2 * leastRoom, "", 1},
		"writing":                    {write, false, 2 * leastRoom, "", 1},
		"serving":                    {awaited(CollectSoon), false, 2 * leastRoom, "", 1},
		"the user decides":           {Collect, false, 2 * leastRoom, "200", 0},
		"a devnet's blocks":          {awaited(BetweenBlocks), false, 2 * leastRoom, "", 0},
		"each real block":            {awaited(BetweenBlocks), true, 0, "", 2},
		"real blocks, with GOGC":     {awaited(BetweenBlocks), true, 2 * leastRoom, "200", 0},
	} {
		t.Setenv("GOGC", c.gogc)
		onRealNetwork.Store(c.real)
		runtime.GC()
		before := collections()
		runtime.KeepAlive(make([]byte, c.bytes))
		c.step()
		if c.step(); collections()-before != c.want {
			t.Errorf("%s: %d collections, want %d", name, collections()-before, c.want)
		}
	}
}
