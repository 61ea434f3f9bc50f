package validatebench

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/ethereum/go-ethereum/core"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/replay"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// Files are real blocks, in any of the forms that replay reads.
type Files struct {
	Paths   []string
	Stdin   io.Reader
	Genesis *core.Genesis // nil to tell it from the files
	Blocks  int           // the most to take: all are held in memory
	// HitRates, if there are any, give each block modelled caches of its own.
	HitRates []float64
}

// Load proves the blocks. Unless it is modelled, the cache starts cold, and again
// after each gap.
func (f Files) Load(ctx context.Context, settings statecache.Settings) (*Workload, error) {
	set, err := fileset.Gather(ctx, f.Paths, f.Stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	if set.Kind == fileset.Trace {
		return nil, fmt.Errorf("%s: a trace has no blocks to execute: give a chain, or blocks with their witnesses", set.Files[0].Name)
	}
	blocks, err := replay.OpenBlocks(ctx, set, f.Genesis)
	if err != nil {
		return nil, err
	}
	defer blocks.Close()

	w := &Workload{
		config: blocks.Config, name: strings.Join(f.Paths, ", ") + ", from a cold cache", notes: blocks.Notes,
		settings: settings, hitRates: f.HitRates, caches: make([]totals, max(len(f.HitRates), 1)),
		caveats: []string{"from a cold cache"},
	}
	if len(f.HitRates) > 0 {
		w.name = strings.Join(f.Paths, ", ") + ", on modelled caches"
		w.caveats = []string{"the caches' warmth is modelled"}
		w.notes = append(w.notes, "The warmth is modelled: before each block the cache holds a seeded share of the block's own keys and code, "+
			"and is filled up with absent slots, so that the block evicts as many entries as it admits.")
	}
	for step, err := range blocks.All(ctx) {
		if err != nil {
			return nil, err
		}
		if len(w.jobs) == f.Blocks {
			w.notes = append(w.notes, fmt.Sprintf("The input was cut off after %s; --blocks takes more.", report.CountOf(f.Blocks, "block")))
			break
		}
		var start *chain.State
		if !w.holds(step.Block.ParentHash()) {
			cache, err := statecache.New(settings, "", step.Parent.Root)
			if err != nil {
				return nil, err
			}
			if start, err = chain.NewState(w.config, cache, step.Parent); err != nil {
				return nil, err
			}
		}
		if err := w.add(ctx, start, step.Block, step.Source); err != nil {
			return nil, err
		}
	}
	return w, nil
}
