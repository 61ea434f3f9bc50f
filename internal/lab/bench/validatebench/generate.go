package validatebench

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/lab/traffic"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Generate builds and proves a plan's blocks, on a cache that is warm with the
// accesses of the blocks that would have come before.
func Generate(ctx context.Context, plan traffic.Plan, settings statecache.Settings) (*Workload, error) {
	built, err := plan.Build(ctx)
	if err != nil {
		return nil, err
	}
	tries := triedb.NewDatabase(built.States, triedb.HashDefaults)
	src, err := proof.FromDatabase(tries, built.States, built.Parent.Root)
	if err != nil {
		return nil, err
	}
	cache, err := statecache.New(settings, "", built.Parent.Root)
	for i := 0; i < len(built.History) && err == nil; i++ {
		cache, err = touch(cache, src, built.History[i], built.Codes)
	}
	if err != nil {
		return nil, err
	}
	start, err := chain.NewState(plan.Config, cache, built.Parent)
	if err != nil {
		return nil, err
	}

	w := &Workload{
		config: plan.Config, caches: make([]totals, 1),
		name:    fmt.Sprintf("%s, on a warm cache of %s entries", plan, report.Count(cache.Len())),
		caveats: []string{"a model: generated workload", plan.String(), "a warm cache of " + report.CountOf(cache.Len(), "entry")},
	}
	for _, block := range built.Blocks {
		if err := w.add(ctx, start, block, src); err != nil {
			return nil, err
		}
		if src, err = proof.FromDatabase(tries, built.States, block.Root()); err != nil {
			return nil, err
		}
		start = nil
	}
	return w, nil
}
