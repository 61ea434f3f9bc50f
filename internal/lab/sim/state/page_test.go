package state

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/internal/report"
)

func TestThePresetDecidesBetweenLFUAndLRU(t *testing.T) {
	for preset, lead := range map[string]struct{ least, most float64 }{"": {0.01, 1}, "mainnet": {-0.11, -0.09}} {
		o := sweep(t, "", func(s *Settings) {
			s.Inputs, s.Preset, s.Policy, s.Cache = nil, preset, []evict.Policy{evict.LRU, evict.LFU}, []int{10_000, 30_000}
		})
		for i, lru := range o.Results[:2] {
			if got := o.Results[2+i].HitRate - lru.HitRate; got < lead.least || got > lead.most {
				t.Errorf("on %s at %d entries lfu leads by %.3f, which presetNote does not say", o.Settings.Preset, lru.Cache, got)
			}
		}
		if noted := slices.Contains(o.Page().Notes, presetNote); noted != (preset == "") {
			t.Errorf("on %s the notes are %q", o.Settings.Preset, o.Page().Notes)
		}
	}
}

func TestRecentIsShownAtItsOwnSize(t *testing.T) {
	const name = "recent (6 blocks, 4 entries)"
	path := traceFile(t, "a b c d|a b c d")
	for kind, change := range map[string]func(*Settings){
		"one capacity": func(s *Settings) { s.Cache = []int{1} },
		"capacities":   func(s *Settings) { s.Cache = []int{2, 0, 1} },
		"two caches":   func(s *Settings) { s.Cache, s.AccountCache, s.SlotCache = nil, []int{1, 2}, []int{1} },
		"prefetching":  func(s *Settings) { s.Cache, s.Prefetch = []int{1, 2}, []Prefetch{Markov} },
	} {
		section := sweep(t, path, func(s *Settings) {
			s.Policy = []evict.Policy{evict.Recent, evict.Belady}
			change(s)
		}).Page().Sections[0]
		var rows [][]string
		for _, table := range section.Tables {
			for _, row := range slices.Concat([][]string{table.Columns}, table.Rows) {
				if strings.Contains(fmt.Sprint(row), "recent") {
					rows = append(rows, row)
				}
			}
		}
		// The name is followed by a rate, or by a dash for the capacity.
		if len(rows) != 1 || !strings.HasPrefix(rows[0][0], name) || rows[0][1] != "50.0%" && rows[0][1] != report.Missing {
			t.Errorf("%s: recent is in %q", kind, rows)
		}
		if kind == "capacities" {
			if got := section.Charts[0].(report.LineChart).Lines[0].Points; !slices.Equal(got, []report.Point{{X: 4, Y: 0.5}}) {
				t.Errorf("recent is drawn at %v", got)
			}
		}
	}
}
