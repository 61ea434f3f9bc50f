package chain

import (
	"context"
	"errors"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/proof"
)

// DefaultRetain is how many blocks behind the head a node usually keeps states for.
const DefaultRetain = 20

// rememberedInvalid bounds the memory of invalid blocks.
const rememberedInvalid = 1024

// Chain holds the states of the recent blocks of every branch. Its head is the
// end of the longest branch, and of equals the one with the lowest hash. It is
// safe for concurrent use, and validates blocks in parallel.
type Chain struct {
	invalid *lru.Cache[common.Hash, *InvalidBlockError]

	mu   sync.RWMutex
	tree *forkchoice.Tree[*State]
}

// New returns a chain that starts at a state, and lets go of each state that
// falls more than retain blocks behind its head.
func New(anchor *State, retain int) *Chain {
	return &Chain{
		invalid: lru.NewCache[common.Hash, *InvalidBlockError](rememberedInvalid),
		tree:    forkchoice.New(anchor.place(), anchor, uint64(max(retain, 0))),
	}
}

func (s *State) place() forkchoice.Block {
	return forkchoice.Block{Number: s.Header().Number.Uint64(), Hash: s.Hash(), Parent: s.Header().ParentHash}
}

// Insert validates a block on its parent's state, and adds it. The errors are
// those of [State.Validate]. A block that was recently found invalid is refused
// without being validated again.
func (c *Chain) Insert(ctx context.Context, block *types.Block, src proof.Source) (*Result, error) {
	if verdict, known := c.invalid.Get(block.Hash()); known {
		return nil, verdict
	}
	parent, ok := c.State(block.ParentHash())
	if !ok {
		return nil, undecided(block, ErrNoParent)
	}
	result, err := parent.Validate(ctx, block, src)
	if verdict, ok := errors.AsType[*InvalidBlockError](err); ok {
		c.invalid.Add(block.Hash(), verdict)
	}
	if err != nil {
		return nil, err
	}
	if err := c.Add(result.State); err != nil {
		return nil, err
	}
	return result, nil
}

// Add adds a state that [State.Validate] or [State.Prove] made from one of the
// chain's. It returns [ErrNoParent] if that is no longer retained.
func (c *Chain) Add(s *State) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tree.Add(s.place(), s)
}

// Head returns the state of the best block.
func (c *Chain) Head() *State {
	c.mu.RLock()
	defer c.mu.RUnlock()
	_, head := c.tree.Head()
	return head
}

// State returns the state of a retained block.
func (c *Chain) State(hash common.Hash) (*State, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.tree.Get(hash)
}

// States returns the retained states, by ascending block number.
func (c *Chain) States() []*State {
	c.mu.RLock()
	defer c.mu.RUnlock()
	var states []*State
	for _, s := range c.tree.All() {
		states = append(states, s)
	}
	return states
}
