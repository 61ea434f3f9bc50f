package devnet

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/status"
)

// witnessTimeout is how long a node gets to run a block again and split its witness.
const witnessTimeout = 15 * time.Second

// BlockContents is what a node says that a block and its witness hold.
type BlockContents struct {
	Node         string        `json:"node"` // the one that answered
	Transactions []Transaction `json:"transactions"`
	// Witness is nil if no node could tell, and then WitnessError says why.
	Witness      *status.WitnessCost `json:"witness,omitempty"`
	WitnessError string              `json:"witness_error,omitempty"`
}

// Transaction has some fields of a transaction, as JSON-RPC gives them.
type Transaction struct {
	Hash  common.Hash     `json:"hash"`
	From  common.Address  `json:"from"`
	To    *common.Address `json:"to"` // nil for a deployment
	Value *hexutil.Big    `json:"value"`
}

// OpenBlock asks the nodes that are alive for a block of any branch, one after another,
// until one has told what its witness held. It fails if none gives the block.
func (n *Network) OpenBlock(ctx context.Context, hash common.Hash) (*BlockContents, error) {
	var partial *BlockContents
	var failures []string
	for _, m := range n.informants(hash) {
		client := n.client(m)
		if client == nil {
			continue
		}
		switch contents, err := readContents(ctx, client, m.name, hash); {
		case err != nil:
			failures = append(failures, fmt.Sprintf("; asking %s failed: %v", m.name, err))
		case contents != nil && contents.Witness != nil:
			return contents, nil
		default:
			partial = cmp.Or(partial, contents)
		}
	}
	if partial == nil {
		return nil, fmt.Errorf("no node that is running and answers has block %s%s", short(hash), strings.Join(failures, ""))
	}
	return partial, nil
}

// informants returns the nodes that are alive, those first that know most about a block's
// witness: the ones with its parent's cache lead, and stateless ones come last.
func (n *Network) informants(hash common.Hash) []*member {
	n.mu.Lock()
	defer n.mu.Unlock()
	b := n.tree.blocks[hash]
	rank := func(m *member) int {
		switch {
		case m.kind == statelessKind:
			return 2
		case b != nil && slices.Contains(m.head.Retained, b.Parent):
			return 0
		}
		return 1
	}
	members := n.alive()
	slices.SortStableFunc(members, func(a, b *member) int { return rank(a) - rank(b) })
	return members
}

// readContents returns nil if the node lacks the block.
func readContents(ctx context.Context, client *rpc.Client, node string, hash common.Hash) (*BlockContents, error) {
	var block *struct{ Transactions []Transaction }
	brief, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	if err := client.CallContext(brief, &block, "eth_getBlockByHash", hash, true); err != nil || block == nil {
		return nil, err
	}
	contents := &BlockContents{Node: node, Transactions: block.Transactions}
	ctx, cancel = context.WithTimeout(ctx, witnessTimeout)
	defer cancel()
	if err := client.CallContext(ctx, &contents.Witness, "shallow_witness", hash); err != nil {
		contents.Witness, contents.WitnessError = nil, err.Error()
	}
	return contents, nil
}
