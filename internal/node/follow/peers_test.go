package follow

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
)

// The provider has validated block 1, and has the others from its upstream.
func TestPeersAccessLists(t *testing.T) {
	listed := rig.Amsterdam()
	blocks := listed.Blocks
	upstream := map[common.Hash]*types.Block{blocks[2].Hash(): blocks[2], blocks[3].Hash(): blocks[3].WithAccessListUnsafe(blocks[2].AccessList())}
	for _, version := range []protocol.Version{protocol.Version2, protocol.Version3, protocol.Version4} {
		node, provider := listed.NewNode(t, protocol.Shallow, 0), listed.NewNode(t, protocol.Provider, 1)
		provider.Answers = serve.NewProvider(serve.Waiting{Server: provider.Server}, func(_ context.Context, hash common.Hash) (*types.Block, error) {
			return upstream[hash], nil
		}, time.Minute, slog.New(slog.DiscardHandler))
		node.Connect(provider, version)
		fetcher := &peerFetcher{Config: Config{Rules: listed.Rules, Network: node.Network}}
		fetch := func(number int) *types.Block {
			return testkit.Must(fetcher.Block(t.Context(), blocks[number].Hash()))(t)
		}
		for _, number := range []int{1, 2} {
			if got := rig.Listed(fetch(number)); got != (version >= protocol.Version3) {
				t.Errorf("version %d: block %d has its list: %t", version, number, got)
			}
		}
		if fetch(3).AccessList() != nil {
			t.Errorf("version %d: a block has another's list", version)
		}
	}
}

// watchingState is a full state that passes on the blocks which have been validated on it.
type watchingState struct {
	ledger.FullState
	blocks chan *types.Block
}

func (w watchingState) Insert(_ context.Context, block *types.Block) error {
	w.blocks <- block
	return nil
}

// Block 3 is a payload, and the others come from a peer.
func TestFollowerHandsOnAccessLists(t *testing.T) {
	listed, validated := rig.Amsterdam(), make(chan *types.Block, 3)
	node := listed.NewNode(t, protocol.Provider, 0, func(c *ledger.Config) { c.Chooser, c.Full = Told{c.Store}, watchingState{c.Full, validated} })
	node.Connect(listed.NewNode(t, protocol.Provider, 3), protocol.Version4)
	follower := NewReal(Config{
		Rules: listed.Rules, Ledger: node.Ledger, Store: node.Store, Network: node.Network, Gatherer: node.Gatherer, Log: slog.New(slog.DiscardHandler),
	}, nil, 0)
	var running sync.WaitGroup
	running.Go(func() { follower.Run(t.Context()) })
	t.Cleanup(running.Wait)
	testkit.Check(t, follower.Validate(t.Context(), listed.Blocks[3]))
	for range 3 {
		if block := <-validated; !rig.Listed(block) {
			t.Errorf("block %d was validated without its list", block.Number())
		}
	}
}
