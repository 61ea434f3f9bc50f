package replay

import (
	"context"
	"errors"
	"io"

	"github.com/ethereum/go-ethereum/core"

	"github.com/shallownode/shallownode/internal/blockfile"
	"github.com/shallownode/shallownode/internal/input"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/trace"
)

var errHitsOnly = errors.New("--hits-only is for traces: real blocks cannot be executed without their state")

// Files replays files and folders; "-" stands for stdin. Without a genesis it
// takes one from among the files, or else tells the network from the blocks.
func (r *Run) Files(ctx context.Context, paths []string, stdin io.Reader, genesis *core.Genesis) (*Summary, error) {
	set, err := input.Gather(ctx, paths, stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()

	if set.Kind == input.Trace {
		stop := report.Watch(r.messages, "reading", set.Progress)
		t, err := trace.Open(ctx, set)
		stop()
		if err != nil {
			return nil, err
		}
		defer t.Close()
		r.Note(t.Notes...)
		r.summary.Input, r.summary.Formats, r.summary.Pending = InputTrace, t.Formats, t.Pending
		return r.trace(ctx, t.Blocks(), traceTraits{blocks: t.Len, hasSlots: t.HasSlots, hasCode: t.HasCode})
	}

	if r.settings.HitsOnly {
		return nil, errHitsOnly
	}
	r.Note(set.Notes...)
	r.summary.Formats = set.Formats()
	if genesis == nil {
		if genesis, err = set.Genesis(); err != nil {
			return nil, err
		}
	}
	if set.Kind == input.Chain {
		files, err := blockfile.OpenChain(ctx, set)
		if err != nil {
			return nil, err
		}
		return r.chain(ctx, files, genesis)
	}
	stop := report.Watch(r.messages, "reading", set.Progress)
	pairs, err := blockfile.OpenPairs(ctx, set)
	stop()
	if err != nil {
		return nil, err
	}
	defer pairs.Close()
	return r.witnessed(ctx, pairs, genesis)
}
