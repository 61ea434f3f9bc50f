package fetch

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// QuickNibbles is the depth up to which a search takes less than a round trip.
	QuickNibbles = 5
	// MaxNibbles is the depth past which one would take days.
	MaxNibbles = 10
	// rangeSlots is far more than lie under a node whose only sibling was one leaf.
	rangeSlots = 64
)

// sibling is a missing node, with a key whose path leads to the node's parent.
type sibling struct {
	*proof.WitnessError
	neighbour statecache.Key
}

// FetchSiblings fetches the nodes that a state root has missed. When a key is deleted
// and its branch has one child left, that child moves up, and its kind decides how.
// It is in no proof of the keys that were accessed:
//
//	before      branch           after      leaf, with a longer path
//	           ╱      ╲
//	    deleted        sibling
//
// There are three ways to it, and its hash shows whether one has led there:
//
//  1. The deleted key's proof after the block ends at the sibling, moved up. If that is a
//     leaf or an extension, a shorter path gives it back.
//  2. debug_storageRangeAt lists the slots under it, from which it is built anew.
//  3. Any key whose hash begins with its path has it in its proof, and a search finds one.
//
// The keys are those that were accessed. The block is the one whose root it is, or zero
// if the upstream cannot have that.
func (s *State) FetchSiblings(ctx context.Context, block common.Hash, keys []statecache.Key, nodes ...*proof.WitnessError) error {
	s.GuessSiblings(ctx, block, keys, nodes...)
	for _, node := range nodes {
		if s.has(node) {
			continue
		}
		key, err := s.Search(ctx, keys, node)
		if err != nil {
			return err
		}
		if err := s.Fetch(ctx, Miss{node, &key}); err != nil {
			return err
		}
	}
	return nil
}

// GuessSiblings is FetchSiblings without the search, as far as s.Guesses allows.
func (s *State) GuessSiblings(ctx context.Context, block common.Hash, keys []statecache.Key, nodes ...*proof.WitnessError) {
	siblings, _ := withNeighbours(nodes, keys) // what has none is no sibling
	var asking sync.WaitGroup
	for _, node := range siblings {
		asking.Go(func() { s.guessSibling(ctx, block, node) })
	}
	asking.Wait()
}

func withNeighbours(nodes []*proof.WitnessError, keys []statecache.Key) (siblings []sibling, err error) {
	type place struct {
		path []byte
		key  statecache.Key
	}
	tries := make(map[common.Hash][]place) // by owner
	for _, key := range keys {
		owner, hash := common.Hash{}, keccak.Sum(key.Address[:])
		if key.IsSlot {
			owner, hash = hash, keccak.Sum(key.Slot[:])
		}
		tries[owner] = append(tries[owner], place{nibblesOf(hash[:]), key})
	}
	for _, node := range nodes {
		trie := tries[node.Owner]
		i := slices.IndexFunc(trie, func(p place) bool { return len(node.Path) > 0 && bytes.HasPrefix(p.path, node.Path[:len(node.Path)-1]) })
		if i < 0 {
			return nil, node
		}
		siblings = append(siblings, sibling{node, trie[i].key})
	}
	return siblings, nil
}

// guessSibling takes the ways 1 and 2. What they give is kept only if it has the hash.
func (s *State) guessSibling(ctx context.Context, block common.Hash, node sibling) {
	keep := func(candidate []byte) {
		if keccak.Sum(candidate) == node.Hash {
			_ = s.Parts.Add(&proof.Witness{Nodes: [][]byte{candidate}}) // only code can fail
		}
	}
	if block != (common.Hash{}) && s.Guesses.Remote != nil {
		_ = s.Guesses.Proof(ctx, block, node.neighbour.Address, slotsOf(node.neighbour), func(after [][]byte) error {
			for _, moved := range after {
				for _, candidate := range shortened(moved) {
					keep(candidate)
				}
			}
			return nil
		})
	}
	if s.Guesses.Hints != nil && !s.has(node.WitnessError) && node.neighbour.IsSlot && len(node.Path) > QuickNibbles {
		// The method reads the state before a block. The sibling has seldom changed in the last.
		values, _ := s.Guesses.Hints.StorageRange(ctx, cmp.Or(block, s.Header.Hash()), node.neighbour.Address, keyAt(node.Path), rangeSlots)
		keep(subtree(values, node.Path))
	}
}

// Search takes the way 3, up to the key whose proof has the node.
func (s *State) Search(ctx context.Context, keys []statecache.Key, node *proof.WitnessError) (key statecache.Key, err error) {
	siblings, err := withNeighbours([]*proof.WitnessError{node}, keys)
	if err != nil {
		return key, err
	}
	if key, err = s.search(ctx, siblings[0]); err != nil {
		err = fmt.Errorf("%w, and no key was found that leads to it: %w", node, err)
	}
	return key, err
}

// search returns a key of the sibling's trie whose hash begins with its path.
func (s *State) search(ctx context.Context, node sibling) (statecache.Key, error) {
	key := node.neighbour
	if len(node.Path) > MaxNibbles {
		return key, fmt.Errorf("it lies more than %d nibbles deep", MaxNibbles)
	}
	preimage := key.Address[:]
	if key.IsSlot {
		preimage = key.Slot[:]
	}
	searching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	cores, proceed := cmp.Or(s.Cores, runtime.GOMAXPROCS(0)), func() bool { return searching.Err() == nil }
	if s.Budget != nil {
		proceed = func() bool {
			if err := s.Budget.Work(); err != nil {
				stop(err)
			}
			return searching.Err() == nil
		}
	}
	found := make(chan []byte, cores)
	var searches sync.WaitGroup
	for range cores {
		searches.Go(func() {
			if input := keccak.Search(node.Path, len(preimage), proceed); input != nil {
				found <- input
				stop(nil)
			}
		})
	}
	if searches.Wait(); len(found) == 0 {
		return key, context.Cause(searching)
	}
	copy(preimage, <-found)
	return key, nil
}
