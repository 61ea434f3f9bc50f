package upstream

import (
	"context"
	"errors"
	"math/big"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/testkit"
)

var ownList = bal.BlockAccessList{{Address: common.Address{1}}}

// listingNode has blocks 2 and 3 with ownList, and block 1 from before Amsterdam.
type listingNode struct {
	*mockNode
	raw         func(context.Context) (hexutil.Bytes, error)
	beforeBlock func(rpc.BlockNumber)
}

func (n *listingNode) GetBlockByNumber(number rpc.BlockNumber, full bool) *mockBlock {
	if n.beforeBlock != nil {
		n.beforeBlock(number)
	}
	return n.mockNode.GetBlockByNumber(number, full)
}

func (n *listingNode) GetRawBlockAccessList(ctx context.Context, _ rpc.BlockNumber) (hexutil.Bytes, error) {
	return n.raw(ctx)
}

// dial serves the node's raw lists if it has a function for them.
func (n *listingNode) dial(t *testing.T) *Client {
	n.mockNode = newMockNode(3)
	for _, header := range n.chain[2:] {
		header.BaseFee, header.BlockAccessListHash = new(big.Int), new(ownList.Hash())
	}
	server := rpc.NewServer()
	t.Cleanup(server.Stop)
	testkit.Check(t, server.RegisterName("eth", n))
	if n.raw != nil {
		testkit.Check(t, server.RegisterName("debug", n))
	}
	return dial(t, serve(t, server))
}

func TestAccessListComesBesideItsBlock(t *testing.T) {
	asked := make(chan struct{}, 2)
	c := (&listingNode{
		raw: func(context.Context) (hexutil.Bytes, error) {
			asked <- struct{}{}
			return rlp.EncodeToBytes(ownList)
		},
		beforeBlock: func(number rpc.BlockNumber) {
			if number == 3 { // it waits for its own list to be asked for
				<-asked
				<-asked
			}
		},
	}).dial(t)
	for number := range uint64(3) {
		if list := testkit.Must(c.BlockByNumber(t.Context(), number+1))(t).AccessList(); (list != nil) != (number > 0) {
			t.Errorf("block %d has the list %v", number+1, list)
		}
	}
	if got := c.Counts().Calls; got != 5 {
		t.Errorf("three blocks and two lists took %d calls", got)
	}
}

func TestBlockComesWithoutItsAccessList(t *testing.T) {
	for name, c := range map[string]struct {
		raw           func(context.Context) (hexutil.Bytes, error)
		calls, errors uint64 // for the lists of two blocks
	}{
		"no method":    {nil, 2, 0},
		"an error":     {func(context.Context) (hexutil.Bytes, error) { return nil, errors.New("out of memory") }, 3, 0},
		"another list": {func(context.Context) (hexutil.Bytes, error) { return rlp.EmptyList, nil }, 2, 2},
		"no answer":    {func(ctx context.Context) (hexutil.Bytes, error) { <-ctx.Done(); return nil, ctx.Err() }, 1, 0},
	} {
		client := (&listingNode{raw: c.raw}).dial(t)
		if name == "no answer" {
			client.timing.list = 10 * time.Millisecond
		}
		for _, number := range []uint64{2, 3} {
			if testkit.Must(client.BlockByNumber(t.Context(), number))(t).AccessList() != nil {
				t.Errorf("%s: block %d has a list", name, number)
			}
		}
		if got := client.Counts(); got.Calls != 2+c.calls || got.Errors != c.errors {
			t.Errorf("%s: two blocks cost %+v", name, got)
		}
		if !client.endpoints[0].demotedUntil().IsZero() {
			t.Errorf("%s: the upstream has lost its place", name)
		}
	}
}
