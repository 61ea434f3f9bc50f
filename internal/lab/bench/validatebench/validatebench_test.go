package validatebench

import (
	"io"
	"math"
	"slices"
	"testing"

	"github.com/shallownode/shallownode/internal/lab/traffic"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/statecache"
)

func load(tb testing.TB, dataSet string, hitRates ...float64) *Workload {
	w, err := Files{Paths: []string{publicdata.Path(tb, dataSet)}, Blocks: 100, HitRates: hitRates}.Load(tb.Context(), statecache.DefaultSettings())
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

func TestModelledCachesAreFullAndHitAsAsked(t *testing.T) {
	settings, rates := statecache.DefaultSettings(), []float64{0, 0.55, 1}
	settings.Capacity = 3000
	w, err := Files{Paths: []string{publicdata.Path(t, "mainnet-witnesses")}, Blocks: 1, HitRates: rates}.Load(t.Context(), settings)
	if err != nil {
		t.Fatal(err)
	}
	for i, given := range w.jobs[0].cached {
		if n := given.start.Cache().Len(); n != settings.Capacity {
			t.Errorf("at %g the cache holds %d entries", rates[i], n)
		}
	}
	o, err := Run(t.Context(), w, 1, nil)
	if err != nil {
		t.Fatal(err)
	}
	for i, p := range o.Sweep {
		if math.Abs(p.HitRate-rates[i]) > 0.002 || i > 0 && p.WitnessBytes >= o.Sweep[i-1].WitnessBytes {
			t.Errorf("asked for %g: %+v", rates[i], o.Sweep)
		}
	}
	if got := o.Page().Caveats; !slices.Contains(got, "the caches' warmth is modelled") || !slices.Contains(got, o.Machine.String()) {
		t.Errorf("the caveats are %q", got)
	}
	if err := o.Page().WriteHTML(io.Discard); err != nil || len(o.Sweep) != len(rates) {
		t.Errorf("%d points (error: %v)", len(o.Sweep), err)
	}
}

func TestBreakEven(t *testing.T) {
	sweep := []Point{{HitRate: 0.25, ShallowMs: 12}, {HitRate: 0.5, ShallowMs: 10}, {HitRate: 1, ShallowMs: 6}}
	for ms, want := range map[float64]float64{13: 0.25, 11: 0.375, 8: 0.75} {
		if got := breakEven(sweep, ms); got == nil || *got != want {
			t.Errorf("against %g ms: got %v, want %g", ms, got, want)
		}
	}
	if got := breakEven(sweep, 5); got != nil {
		t.Errorf("against a time that is never reached: got %g", *got)
	}
}

func BenchmarkMainnet(b *testing.B) { benchmark(b, load(b, "mainnet-witnesses")) }

func BenchmarkWarmMainnet(b *testing.B) { benchmark(b, load(b, "mainnet-witnesses", 0.55)) }

func BenchmarkWarmForks(b *testing.B) { benchmark(b, load(b, "fork-witnesses", 0.55)) }

func BenchmarkTransfers(b *testing.B) { benchmarkGenerated(b, traffic.Transfers()) }

func BenchmarkTokens(b *testing.B) { benchmarkGenerated(b, traffic.Tokens()) }

func BenchmarkCompute(b *testing.B) { benchmarkGenerated(b, traffic.Compute()) }

func benchmarkGenerated(b *testing.B, plan traffic.Plan) {
	benchmark(b, testkit.Must(Generate(b.Context(), plan, statecache.DefaultSettings()))(b))
}

func benchmark(b *testing.B, w *Workload) {
	w.prover = nil
	for _, e := range w.entrants() {
		b.Run(e.name, func(b *testing.B) {
			t := setUp(b, w, e)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := t.run(b.Context()); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
