package fork

import (
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// firstReminder is how long a search runs before the user hears of it again. The gaps
// double from there.
const firstReminder = 10 * time.Second

// findSiblings searches for the nodes that a state root has missed after some keys were
// accessed. It waits for those that are quickly found, or for all.
func (s *State) findSiblings(ctx context.Context, keys []statecache.Key, nodes []*proof.WitnessError, all bool) error {
	var awaited []*flight
	for _, node := range nodes {
		search := s.flights.start(wantPart(node.Hash), func(ctx context.Context, _ []want) error { return s.findSibling(patient(ctx), keys, node) })
		if all || len(node.Path) <= fetch.QuickNibbles {
			awaited = append(awaited, search...)
		}
	}
	return landed(ctx, awaited)
}

// findSibling remembers what a long search has given, since the key's proof may fail.
func (s *State) findSibling(ctx context.Context, keys []statecache.Key, node *proof.WitnessError) error {
	if _, err := s.db.Node(node.Owner, node.Path, node.Hash); err == nil {
		return nil
	}
	state := s.after(s.forked)
	if len(node.Path) <= fetch.QuickNibbles {
		return state.FetchSiblings(ctx, common.Hash{}, keys, node)
	}
	s.mu.Lock()
	last, searched := s.searches[node.Hash]
	s.mu.Unlock()
	if !searched {
		if found, err := s.guessSibling(ctx, keys, node); found || err != nil {
			return err
		}
		last.key, last.err = s.search(ctx, keys, node)
		s.mu.Lock()
		s.searches[node.Hash] = last
		s.mu.Unlock()
	}
	if last.err != nil {
		return last.err
	}
	return state.Fetch(ctx, fetch.Miss{WitnessError: node, Key: &last.key})
}

// searched is the outcome of a long search.
type searched struct {
	key statecache.Key
	err error
}

// search leaves half the cores to the nodes, and tells the user how it goes.
func (s *State) search(ctx context.Context, keys []statecache.Key, node *proof.WitnessError) (statecache.Key, error) {
	state, depth := fetch.State{Cores: max(1, runtime.GOMAXPROCS(0)/2)}, len(node.Path)
	what := fmt.Sprintf("a trie node %d nibbles deep in %s", depth, trieOf(node, keys))
	if depth > fetch.MaxNibbles {
		s.notice(fmt.Sprintf("lacks %s, which no search finds: the transaction that deletes its neighbour cannot be included", what))
		return statecache.Key{}, node
	}
	mean := rounded(keccak.SearchTime(depth) / time.Duration(state.Cores))
	s.notice(fmt.Sprintf("searches for %s, which takes %v on average: the transaction that deletes its neighbour waits, and the others go on", what, mean))
	done, start := make(chan searched), time.Now()
	go func() {
		key, err := state.Search(ctx, keys, node)
		done <- searched{key, err}
	}()
	for reminder := firstReminder; ; reminder *= 2 {
		select {
		case outcome := <-done:
			if outcome.err == nil {
				s.notice(fmt.Sprintf("has found %s, after %v", what, rounded(time.Since(start))))
			}
			return outcome.key, outcome.err
		case <-time.After(reminder - time.Since(start)):
			s.notice(fmt.Sprintf("still searches for %s, after %v; it goes by chance, so %v are still left on average", what, reminder, mean))
		}
	}
}

// guessSibling looks at the upstream's head, where the same key may have been deleted. In a
// replay it has.
func (s *State) guessSibling(ctx context.Context, keys []statecache.Key, node *proof.WitnessError) (found bool, err error) {
	var head *types.Header
	if err := s.ask(ctx, forHeaders, func() (err error) {
		head, err = s.client.Latest(ctx, nil)
		return err
	}); err != nil || head.Hash() == s.forked.Hash() {
		return false, err
	}
	guess := fetch.State{Parts: spool.New(nil), Guesses: fetch.Guesses{Remote: s.client.Guessing()}}
	guess.GuessSiblings(ctx, head.Hash(), keys, node)
	sibling, lacking := guess.Parts.Node(node.Owner, node.Path, node.Hash)
	if lacking != nil {
		return false, nil
	}
	return true, s.db.add(&proof.Witness{Nodes: [][]byte{sibling}})
}

func trieOf(node *proof.WitnessError, keys []statecache.Key) string {
	for _, key := range keys {
		if keccak.Sum(key.Address[:]) == node.Owner {
			return fmt.Sprintf("the storage of %v", key.Address)
		}
	}
	return "the account trie"
}

func rounded(d time.Duration) time.Duration {
	if d < 10*time.Second {
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Second)
}
