package replay

import (
	"testing"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/statecache"
)

// BenchmarkTrace replays the 50 mainnet access lists with the default cache.
func BenchmarkTrace(b *testing.B) {
	paths := []string{publicdata.Path(b, "access-lists")}
	for name, hitsOnly := range map[string]bool{"stand-in": false, "hits-only": true} {
		b.Run(name, func(b *testing.B) {
			settings := lru(statecache.DefaultSettings().Capacity)
			settings.Retain, settings.HitsOnly = chain.DefaultRetain, hitsOnly
			start, blocks := machine.CPUTime(), int64(0)
			for b.Loop() {
				blocks += must(newRun(settings).Files(b.Context(), paths, nil, nil)).Blocks
			}
			b.ReportMetric((machine.CPUTime()-start).Seconds()*1000/float64(blocks), "cpu-ms/block")
		})
	}
}
