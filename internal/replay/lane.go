package replay

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// lane is the record of one cache.
type lane struct {
	settings  statecache.Settings
	role      role
	namesCode bool // its code budget is part of its name, since others have another

	// Without the warm-up:
	total   counters
	spreads spreads
	shares  shares // only of a cache that was asked for, with Settings.Breakdown

	history history // with the warm-up
	entries int     // after the last block
	// memory is the heap that the retained caches hold at the end, and
	// cacheMemory that of the last block's cache alone.
	memory, cacheMemory int64
}

type role int

const (
	asked     role = iota
	forCharts      // shown only on the page
	unbounded      // never evicts
	outgrown       // an unbounded cache that was given up
)

func (r *Run) addLanes(role role, caches ...statecache.Settings) {
	for _, cache := range caches {
		if role == unbounded || laneFor(r.lanes, cache) == nil {
			r.lanes = append(r.lanes, &lane{settings: cache, role: role, namesCode: len(r.settings.CodeBytes) > 1})
		}
	}
}

// laneFor returns the lane whose cache behaves as one with the given settings, or nil.
func laneFor(lanes []*lane, s statecache.Settings) *lane {
	for _, l := range lanes {
		if effective(l.settings) == effective(s) {
			return l
		}
	}
	return nil
}

// effective makes alike the settings that differ only in what their cache does not heed.
func effective(s statecache.Settings) statecache.Settings {
	switch {
	case s.Capacity == 0:
		return statecache.Stateless()
	case s.Policy == statecache.Recent:
		s.Capacity = 1
	}
	return s
}

func (l *lane) name() string {
	switch {
	case l.role == unbounded:
		return "unbounded"
	case l.settings.Capacity == 0:
		return "stateless"
	case l.settings.Policy == statecache.Recent:
		return "recent " + report.CountOf(l.settings.RecentBlocks, "block") + l.codeSuffix()
	}
	return fmt.Sprintf("%s %s%s", l.settings.Policy, report.Count(l.settings.Capacity), l.codeSuffix())
}

// series names the lanes that differ from this one in size alone.
func (l *lane) series() string { return string(l.settings.Policy) + l.codeSuffix() }

func (l *lane) codeSuffix() string {
	if !l.namesCode {
		return ""
	}
	return ", code " + codeBudget(l.settings.CodeBytes)
}

// codeBudget writes a size in the unit that it was likely given in, and never rounds it.
func codeBudget(bytes int) string {
	for _, unit := range []struct {
		name string
		size int
	}{{"MB", humanize.MByte}, {"MiB", humanize.MiByte}, {"KB", humanize.KByte}, {"KiB", humanize.KiByte}} {
		if bytes > 0 && bytes%unit.size == 0 {
			return report.Count(bytes/unit.size) + " " + unit.name
		}
	}
	return report.Count(bytes) + " B"
}

func (l *lane) bytesPerEntry() int64 {
	if l.entries == 0 {
		return 0
	}
	return l.cacheMemory / int64(l.entries)
}
