package validatebench

import (
	"io"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/statecache"
)

func TestTransfers(t *testing.T) {
	settings := statecache.DefaultSettings()
	settings.Capacity = 50
	w, err := Transfers{Blocks: 3, PerBlock: 10, Accounts: 10_000, Exponent: 1.1}.Generate(t.Context(), settings)
	if err != nil {
		t.Fatal(err)
	}
	runs := 0
	o, err := Run(t.Context(), w, 1, func() { runs++ })
	if err != nil {
		t.Fatal(err)
	}
	if o.Blocks != 3 || o.Transactions != 30 || runs != Runs(1) || o.HitRate == 0 || o.WitnessBytes >= o.StatelessWitnessBytes {
		t.Errorf("after %d runs: %+v", runs, o)
	}
	if err := o.Page().WriteHTML(io.Discard); err != nil {
		t.Error(err)
	}

	// No contender may pass a block that it has not really executed.
	w.jobs[0].block, w.jobs[1].block = w.jobs[1].block, w.jobs[0].block
	for _, name := range validators {
		c := w.contender(name, false)
		if err := c.Setup(); err != nil {
			t.Fatal(err)
		}
		if _, err := c.Run(t.Context()); err == nil {
			t.Errorf("%s passed a block on the wrong state", name)
		}
	}
}

func load(tb testing.TB, dataSet string) *Workload {
	w, err := Files{Paths: []string{publicdata.Path(tb, dataSet)}, Blocks: 100}.Load(tb.Context(), statecache.DefaultSettings())
	if err != nil {
		tb.Fatal(err)
	}
	return w
}

func TestRealBlocks(t *testing.T) {
	for dataSet, blocks := range map[string]int{"mainnet-witnesses": 2, "frontier-witness": 1, "chain": 54} {
		o, err := Run(t.Context(), load(t, dataSet), 1, nil)
		if err != nil || o.Blocks != blocks {
			t.Errorf("%s: %+v, %v", dataSet, o, err)
		}
	}
}

func BenchmarkMainnet(b *testing.B) { benchmark(b, load(b, "mainnet-witnesses")) }

// BenchmarkTransfers is the default workload, for profiling.
func BenchmarkTransfers(b *testing.B) {
	w, err := DefaultTransfers.Generate(b.Context(), statecache.DefaultSettings())
	if err != nil {
		b.Fatal(err)
	}
	benchmark(b, w)
}

func benchmark(b *testing.B, w *Workload) {
	w.prover = nil
	for _, name := range validators {
		b.Run(name, func(b *testing.B) {
			c := w.contender(name, false)
			if err := c.Setup(); err != nil {
				b.Fatal(err)
			}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := c.Run(b.Context()); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
