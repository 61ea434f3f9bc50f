package lookup_test

import (
	"context"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

// oneBlock answers every request for a block with block 1.
type oneBlock struct{ protocol.Server }

func (o oneBlock) Block(ctx context.Context, _ common.Hash) *protocol.Block {
	return o.Server.Block(ctx, theChain().Blocks[1].Hash())
}

func TestOnlyAHeaderWithTheHashIsTaken(t *testing.T) {
	n, dishonest := theChain().NewNode(t, protocol.Shallow, 0), newNode(t, protocol.Provider)
	dishonest.Answers = oneBlock{dishonest.Server}
	n.Connect(dishonest, protocol.Version2)
	hash := theChain().Blocks[2].Hash()
	if header, err := n.FetchHeader(t.Context(), hash); err == nil {
		t.Fatalf("took the header of block %d", header.Number)
	}
	n.Connect(newNode(t, protocol.Shallow), protocol.Version2)
	if header := testkit.Must(n.FetchHeader(t.Context(), hash))(t); header.Hash() != hash {
		t.Errorf("got the header of block %d", header.Number)
	}
}
