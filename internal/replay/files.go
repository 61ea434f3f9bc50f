package replay

import (
	"context"
	"errors"
	"io"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/report"
)

var errHitsOnly = errors.New("--hits-only is for traces: real blocks cannot be executed without their state")

// Files replays files and folders; "-" stands for stdin. The genesis may be
// nil, as for OpenBlocks.
func (r *Run) Files(ctx context.Context, paths []string, stdin io.Reader, genesis *core.Genesis) (*Summary, error) {
	set, err := r.settings.Inputs.Gather(ctx, paths, stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	r.summary.inputs = report.Paths(paths, len(set.Files))
	switch {
	case set.Kind == fileset.Trace:
		if genesis != nil {
			r.Note("The input is a trace, not a chain or blocks with witnesses, so no block is validated and the genesis is not used.")
		}
		return r.traceFiles(ctx, set)
	case r.settings.HitsOnly:
		return nil, errHitsOnly
	}
	return r.blockFiles(ctx, set, genesis)
}

func (r *Run) traceFiles(ctx context.Context, set *fileset.Set) (*Summary, error) {
	stop := report.Watch(r.messages, "reading", set.Progress)
	t, err := trace.Open(ctx, set)
	stop()
	if err != nil {
		return nil, err
	}
	defer t.Close()
	r.Note(t.Notes...)
	r.summary.Input, r.summary.Formats, r.summary.Pending = InputTrace, t.Formats, t.Pending
	return r.trace(ctx, t.Blocks(), traceTraits{blocks: t.Len, hasCode: t.HasCode, lacks: t.Lacks})
}

func (r *Run) blockFiles(ctx context.Context, set *fileset.Set, genesis *core.Genesis) (*Summary, error) {
	r.Note(set.Notes...)
	stop := report.Watch(r.messages, "reading", set.Progress)
	blocks, err := OpenBlocks(ctx, set, genesis)
	stop()
	if err != nil {
		return nil, err
	}
	defer blocks.Close()
	r.Note(blocks.Notes...)
	r.summary.Formats = set.Formats()
	if blocks.pairs != nil {
		r.summary.Input = InputWitnesses
		defer r.begin(blocks.Len())()
	} else {
		r.summary.Input = InputChain
		defer report.Watch(r.messages, "replaying", blocks.chain.Progress)()
	}

	defer r.collector.restore()
	e := newExecutor(r, blocks.Config, blocks.Len())
	var head *types.Header
	for step, err := range blocks.All(ctx) {
		if err != nil {
			return nil, err
		}
		if _, err := e.execute(ctx, step); err != nil {
			return nil, err
		}
		if b := step.Block; head == nil || forkchoice.Better(b.NumberU64(), b.Hash(), head.Number.Uint64(), head.Hash()) {
			head = b.Header()
		}
	}
	return e.finishAt(ctx, head)
}
