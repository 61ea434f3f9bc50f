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
const rememberedInvalid = 4096

// Chain holds the states of the recent blocks of every branch. Under Insert and
// Add, its head is the end of the longest branch, and of equals the one with the
// lowest hash; a caller with another rule uses InsertWithoutSetHead or Attach,
// and SetHead. It is safe for concurrent use, and validates blocks in parallel.
type Chain struct {
	retain  int
	invalid *lru.Cache[common.Hash, *InvalidBlockError]

	mu   sync.RWMutex
	tree *forkchoice.Tree[*State]
}

// New returns a chain that starts at a state, and lets go of each state that
// falls more than retain blocks behind its head.
func New(anchor *State, retain int) *Chain {
	return &Chain{
		retain:  retain,
		invalid: lru.NewCache[common.Hash, *InvalidBlockError](rememberedInvalid),
		tree:    forkchoice.New(anchor.place(), anchor, uint64(max(retain, 0))),
	}
}

// From returns a new chain of the same network that starts at another state.
// The two share their memory of invalid blocks, and nothing else.
func (c *Chain) From(anchor *State) *Chain {
	other := New(anchor, c.retain)
	other.invalid = c.invalid
	return other
}

func (s *State) place() forkchoice.Block {
	return forkchoice.Block{Number: s.Header().Number.Uint64(), Hash: s.Hash(), Parent: s.Header().ParentHash}
}

// Insert validates a block on its parent's state, and adds it. The errors are
// those of [State.Validate]. A block that was recently found invalid is refused
// without being validated again.
func (c *Chain) Insert(ctx context.Context, block *types.Block, src proof.Source) (*Result, error) {
	return c.insert(ctx, block, src, c.Add)
}

// InsertWithoutSetHead is Insert that leaves the head where it is. Only
// [Chain.SetHead] makes the block the head: inserting it again does not.
//
// States are let go only when the head moves. Until then the chain keeps every one,
// however many and however far ahead; [Chain.Remove] drops those of no more use.
func (c *Chain) InsertWithoutSetHead(ctx context.Context, block *types.Block, src proof.Source) (*Result, error) {
	return c.insert(ctx, block, src, c.Attach)
}

func (c *Chain) insert(ctx context.Context, block *types.Block, src proof.Source, add func(*State) error) (*Result, error) {
	parent, err := c.parentOf(block)
	if err != nil {
		return nil, err
	}
	result, err := parent.Validate(ctx, block, src)
	if err != nil {
		return nil, c.remember(err)
	}
	if err := add(result.State); err != nil {
		return nil, err
	}
	return result, nil
}

// Prove is [State.Prove] on the block's parent, with Insert's memory of invalid
// blocks. The child of one is refused with the same verdict, and remembered too.
// It adds no state.
func (c *Chain) Prove(ctx context.Context, block *types.Block, src proof.Source) (*proof.Witness, *Result, error) {
	if verdict := c.Invalid(block.ParentHash()); verdict != nil {
		c.invalid.Add(block.Hash(), verdict)
	}
	parent, err := c.parentOf(block)
	if err != nil {
		return nil, nil, err
	}
	witness, result, err := parent.Prove(ctx, block, src)
	return witness, result, c.remember(err)
}

func (c *Chain) parentOf(block *types.Block) (*State, error) {
	if verdict := c.Invalid(block.Hash()); verdict != nil {
		return nil, verdict
	}
	parent, ok := c.State(block.ParentHash())
	if !ok {
		return nil, undecided(block, ErrNoParent)
	}
	return parent, nil
}

// remember returns its argument.
func (c *Chain) remember(err error) error {
	if verdict, ok := errors.AsType[*InvalidBlockError](err); ok {
		c.invalid.Add(verdict.Hash, verdict)
	}
	return err
}

// Invalid returns the verdict with which a block was recently refused, or nil.
// It may name an ancestor: see [Chain.Prove].
func (c *Chain) Invalid(hash common.Hash) *InvalidBlockError {
	verdict, _ := c.invalid.Get(hash)
	return verdict
}

// Add adds a state that [State.Validate] or [State.Prove] made from one of the
// chain's. It returns [ErrNoParent] if that is no longer retained.
func (c *Chain) Add(s *State) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tree.Add(s.place(), s)
}

// Attach is Add that leaves the head where it is.
func (c *Chain) Attach(s *State) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tree.Attach(s.place(), s)
}

// SetHead makes a block the head, even a lower one, and reports whether its
// state is retained.
func (c *Chain) SetHead(hash common.Hash) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tree.SetHead(hash)
}

// Remove lets go of a block's state, unless it is the head's.
func (c *Chain) Remove(hash common.Hash) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tree.Remove(hash)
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
