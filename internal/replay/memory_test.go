package replay

import (
	"io"
	"math"
	"strings"
	"testing"
)

// The peaks are those of docs/replay.md. The stand-in is live before a replay begins.
func TestTheEstimateMeetsMeasuredPeaks(t *testing.T) {
	long, day := load{blocks: 2048, accesses: 1676, keys: 1_075_941}, load{blocks: 7200, accesses: 1650, keys: 3_000_000}
	for _, c := range []struct {
		in       load
		capacity int
		charts   bool
		peak     float64
	}{
		{long, 30_000, false, 570e6}, {long, 100_000, false, 710e6}, {long, 300_000, false, 960e6},
		{long, 600_000, false, 1240e6}, {long, 800_000, false, 1470e6}, {day, 30_000, true, 1350e6},
	} {
		settings := lru(c.capacity)
		settings.Retain, settings.Charts = 20, c.charts
		r := must(New(settings, io.Discard, nil))
		for _, l := range r.lanes {
			r.giveUpIfOutgrown(l, c.in.keys, maxUnbounded)
		}
		if got := float64(r.need(c.in, 110*int64(c.in.keys))); math.Abs(got/c.peak-1) > 0.1 {
			t.Errorf("%+v: the estimate is %.0f MB", c, got/1e6)
		}
	}
}

func TestOnlyALargeReplaySaysWhatItWillNeed(t *testing.T) {
	for capacity, want := range map[int]string{30_000: "", 800_000: "need about 1.5 GB"} {
		var said strings.Builder
		settings := lru(capacity)
		settings.Retain = 20
		must(New(settings, &said, nil)).foresee(load{blocks: 2048, accesses: 1676, keys: 1_075_941}, 120e6)
		if got := said.String(); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("a cache of %d: got %q, want %q", capacity, got, want)
		}
	}
}
