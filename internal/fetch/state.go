package fetch

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Remote has the state after a block. An *upstream.Client is one.
type Remote interface {
	// Proof offers trie nodes for an account and some of its slots, until accept takes them.
	Proof(ctx context.Context, block common.Hash, address common.Address, slots []common.Hash, accept func(nodes [][]byte) error) error
	// CodeAt returns an account's code, and only if it has the hash.
	CodeAt(ctx context.Context, block common.Hash, address common.Address, hash common.Hash) ([]byte, error)
}

// Guesses are asked for what may turn out not to be needed. The zero value asks nobody,
// for where that does not pay: peers run a whole call for us.
type Guesses struct {
	Remote
	// Hints is asked for a message's access list, and for a range of storage. It is nil on
	// a fork, whose upstream sees no transaction and needs only eth_ methods.
	Hints *upstream.Client
}

// GuessesAt returns the guesses of an upstream that has the block.
func GuessesAt(client *upstream.Client) Guesses { return Guesses{client.Guessing(), client.Guessing()} }

// Budget holds a wallet's request to its share of a node.
type Budget interface {
	// Work comes between short steps of computing, and may make them wait or stop.
	Work() error
	// Wait runs a fetch of at most so many bytes, which returns how many it has kept.
	Wait(most int, fetch func() (kept int)) error
}

// State is the state after a block, as far as it is cached or has been fetched.
type State struct {
	Header  *types.Header
	Cache   *statecache.Cache
	Parts   *spool.Spool // all that is fetched goes here
	Remote  Remote
	Guesses Guesses
	// Budget is nil for work that has no limits.
	Budget Budget
	// Cores is how many a search for a sibling uses; 0 is all.
	Cores int
}

// Fetch fetches the key or the code that a read has missed.
func (s *State) Fetch(ctx context.Context, miss Miss) (err error) {
	if miss.Part == proof.PartCode {
		var code []byte
		if code, err = s.Remote.CodeAt(ctx, s.Header.Hash(), miss.Key.Address, miss.Hash); err == nil {
			err = s.keepCode(ctx, code)
		}
	} else {
		_, err = s.Prove(ctx, miss.Key.Address, slotsOf(*miss.Key))
	}
	if err == nil && !s.has(miss.WitnessError) {
		return miss.WitnessError
	}
	return err
}

func slotsOf(key statecache.Key) []common.Hash {
	if key.IsSlot {
		return []common.Hash{key.Slot}
	}
	return nil
}

// has reports whether a node or code that was missing has come.
func (s *State) has(part *proof.WitnessError) bool {
	_, err := s.Parts.Node(part.Owner, part.Path, part.Hash)
	if part.Part == proof.PartCode {
		_, err = s.Parts.Code(part.Hash)
	}
	return err == nil
}

// Prove fetches an account and some of its slots, whether or not they are at hand.
func (s *State) Prove(ctx context.Context, address common.Address, slots []common.Hash) (proven *Proven, err error) {
	err = s.Remote.Proof(ctx, s.Header.Hash(), address, slots, func(nodes [][]byte) (err error) {
		proven, err = s.accept(ctx, address, slots, nodes)
		return err
	})
	return proven, err
}

// accept keeps the nodes of an answer that lie on the keys' paths.
func (s *State) accept(ctx context.Context, address common.Address, slots []common.Hash, nodes [][]byte) (*Proven, error) {
	proven, err := Prove(s.Header.Root, address, slots, s.Parts.Recording(Index(nodes)))
	if err == nil {
		stall.Progress(ctx) // under a rate limit, a block's keys may rightly take minutes
	}
	return proven, err
}

func (s *State) keepCode(ctx context.Context, code []byte) error {
	stall.Progress(ctx)
	return s.Parts.Add(&proof.Witness{Codes: [][]byte{code}})
}
