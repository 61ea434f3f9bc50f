package replay

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"strconv"
	"time"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/upstream"
)

// Node says which blocks to take from a user's node.
type Node struct {
	URL string
	// From and To are the first and last block. Without To the last is the
	// node's head, and without From the first is the last.
	From, To *uint64
	// Follow goes on past the head until the context ends, which is no error.
	Follow bool
	// Save is a folder in which to keep the genesis, blocks and witnesses, if not empty.
	Save string
}

// Remote replays a node's blocks and witnesses. Without a genesis the node must
// be on a known network. If following fails after some blocks, their summary
// comes with the error.
func (r *Run) Remote(ctx context.Context, node Node, genesis *core.Genesis) (*Summary, error) {
	if r.settings.HitsOnly {
		return nil, errHitsOnly
	}
	client, err := upstream.New(node.URL)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	if genesis, err = genesisOfNode(ctx, client, genesis); err != nil {
		return nil, err
	}
	from, to, err := node.span(ctx, client)
	if err != nil {
		return nil, err
	}
	if node.Save != "" {
		if err := blockfile.SaveGenesis(node.Save, genesis); err != nil {
			return nil, err
		}
	}

	r.summary.Input = InputRPC
	log := slog.New(slog.DiscardHandler)
	if node.Follow {
		log = slog.New(slog.NewTextHandler(r.messages, nil))
		log.Info("following; interrupt for the summary", "node", client.String(), "from", from)
	} else {
		defer r.begin(int(to - from + 1))()
	}
	defer r.collector.restore()
	e := newExecutor(r, genesis.Config, 0)
	source := &witnesses{client: client, rules: genesis.Config, settings: r.lanes[0].settings}
	head, err := e.executePairs(ctx, client.Pairs(ctx, from, to, source.get), client, node, log)
	r.summary.Upstream = &Upstream{client.Counts(), source.fromProofs}
	switch {
	case err != nil && (!node.Follow || head == nil):
		return nil, err
	case !node.Follow:
		return e.finishAt(ctx, head)
	case err != nil:
		r.summary.Notes = append(r.summary.Notes, fmt.Sprintf("Following ended after block %d, with an error: %v", head.Number, err))
	}
	summary, finishErr := e.finishAt(context.WithoutCancel(ctx), head)
	return summary, errors.Join(err, finishErr)
}

// executePairs returns, with any error, the last block that it validated.
func (e *executor) executePairs(ctx context.Context, pairs iter.Seq2[*blockjson.Pair, error], client *upstream.Client, node Node, log *slog.Logger) (head *types.Header, _ error) {
	var before upstream.Counts
	for pair, err := range pairs {
		if err == nil && node.Save != "" {
			// Before validation: a block that fails is the one worth keeping.
			err = blockfile.Save(node.Save, pair)
		}
		if node.Follow && ctx.Err() != nil {
			break
		}
		if err != nil {
			return head, err
		}
		if head != nil && pair.Block.ParentHash() != head.Hash() {
			e.summary.Reorganisations++
		}
		// An interrupt must not leave some lanes a block ahead of the others.
		c, err := e.execute(context.WithoutCancel(ctx), stepOf(pair))
		if err != nil {
			return head, err
		}
		head = pair.Block.Header()
		cost := client.Counts()
		log.Info("validated", "block", head.Number, "hash", head.Hash().TerminalString(), "transactions", c.transactions,
			"hit_rate", report.Percent(c.hitRate()), "witness_bytes", c.witness.total(), "stateless_witness_bytes", c.stateless.total(),
			"time", c.validationTime().Round(time.Microsecond), "upstream_calls", cost.Calls-before.Calls, "upstream_bytes", cost.Bytes-before.Bytes)
		before = cost
	}
	return head, nil
}

func (n Node) span(ctx context.Context, client *upstream.Client) (from, to uint64, err error) {
	head, err := client.Head(ctx)
	if err != nil {
		return 0, 0, err
	}
	if to = head; n.To != nil {
		to = *n.To
	}
	if from = to; n.From != nil {
		from = *n.From
	}
	from = max(from, 1) // the genesis has no witness
	switch {
	case n.Follow:
		return from, upstream.Follow, nil
	case to > head || from > head:
		return 0, 0, fmt.Errorf("%s has no block %d: its head is %d, and --follow waits for more", client, max(from, to), head)
	case from > to:
		return 0, 0, fmt.Errorf("there are no blocks from %d to %d", from, to)
	}
	return from, to, nil
}

// genesisOfNode returns the genesis, which must be the node's, or without one that
// of the node's network.
func genesisOfNode(ctx context.Context, client *upstream.Client, genesis *core.Genesis) (*core.Genesis, error) {
	id, err := client.ChainID(ctx)
	if err != nil {
		return nil, err
	}
	if genesis == nil {
		if known, err := network.Genesis(params.NetworkNames[strconv.FormatUint(id, 10)]); err == nil {
			return known, nil
		}
		return nil, fmt.Errorf("%s is on chain %d, which is no known network: give its --genesis (a devnet keeps that in its --datadir)", client, id)
	}
	if want := genesis.Config.ChainID; !want.IsUint64() || want.Uint64() != id {
		return nil, fmt.Errorf("%s is on chain %d, but the genesis is that of chain %d", client, id, want)
	}
	return genesis, nil
}
