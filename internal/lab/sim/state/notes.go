package state

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/internal/report"
)

// presetNote keeps a reader from taking the default preset's ranking for
// mainnet's. TestThePresetDecidesBetweenLFUAndLRU measures what it says.
const presetNote = "The ranking depends on the trace. At 10,000 and 30,000 entries, with all else at its default, lfu beats lru on this preset, generic. " +
	"On --preset mainnet, the default of replay and gen trace, it loses by about ten points per access."

// remarks are notes or caveats.
type remarks []string

func (r *remarks) add(applies bool, format string, args ...any) {
	if applies {
		*r = append(*r, fmt.Sprintf(format, args...))
	}
}

func (o *Outcome) notes() []string {
	s, notes := o.Settings, remarks(slices.Clone(o.Input.Notes))
	notes.add(s.Preset == defaultPreset && len(s.Policy) > 1 && !s.prefetches(), presetNote)
	notes.add(!s.prefetches(), "Per access, every use counts, in turn. A node counts each key once a block, as a hit if the parent's cache holds it.")
	notes.add(!s.prefetches() && slices.Contains(s.Policy, evict.FIFO), "A node evicts only after the block, so its fifo differs a little: replay has the exact figure.")
	notes.add(o.Warmup > 0, "Blocks left unscored at the start: %s.", report.Count(o.Warmup))
	notes.add(s.Profile == "" && slices.ContainsFunc(s.Prefetch, Prefetch.usesProfile), "The profile was made only from blocks that are not scored.")
	notes.add(s.Profile != "", "The profile is %s. If it was made from the blocks scored here, the results flatter it.", s.Profile)
	notes.add(slices.Contains(s.Policy, evict.Belady), "belady sees the future: without prefetching, no policy of the same capacity has more hits.")
	notes.add(slices.Contains(s.Policy, evict.Unbounded), "unbounded never evicts.")
	notes.add(slices.Contains(s.Policy, evict.Recent), "recent keeps whole blocks whatever the capacity. Its entries are the most that it held at the end of a block.")
	notes.add(o.Input.Generated && len(s.Policy) == len(evict.Policies()) && !s.prefetches(), "Nothing was prefetched: --prefetch all compares those policies.")
	notes.add(s.prefetches(), "Time is modelled, not measured: %s.", s.costs())
	return notes
}

// caveats adds to those of the input.
func (o *Outcome) caveats() []string {
	s, caveats := o.Settings, remarks{"simulated, with no trie"}
	caveats.add(o.Warmup == 0, "from a cold cache")
	caveats.add(o.Warmup > 0, "the first %s not scored", report.CountOf(o.Warmup, "block"))
	caveats.add(o.Input.Generated && len(s.Policy) > 1, "other presets can rank the policies differently")
	caveats.add(slices.Contains(s.Policy, evict.Belady), "belady sees the future")
	caveats.add(slices.ContainsFunc(s.Prefetch, Prefetch.looksAhead), "all prefetching but markov must know the coming blocks")
	caveats.add(s.prefetches(), "time is modelled: %s", s.costs())
	return caveats
}

func (s *Settings) costs() string {
	return fmt.Sprintf("a hit takes %s, and a prefetched key %s", s.HitCost, cmp.Or(s.PrefetchCost, "a quarter of a miss"))
}
