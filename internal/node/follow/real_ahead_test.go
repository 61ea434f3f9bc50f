package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
)

// turnstile holds the import of one block until it is opened.
type turnstile struct {
	ledger.Observer
	number        uint64
	reached, open chan struct{}
}

func (s *turnstile) OnBlock(header *types.Header, _ status.Block, _ bool) {
	if header.Number.Uint64() == s.number {
		close(s.reached)
		<-s.open
	}
}

func (s *subject) timesAsked(block *types.Block) int {
	s.archive.mu.Lock()
	defer s.archive.mu.Unlock()
	return s.archive.asked[block.Hash()]
}

// pursue names a head, and does not wait for it.
func (s *subject) pursue(head *types.Block) {
	var caller sync.WaitGroup
	caller.Go(func() { _ = s.Choose(s.t.Context(), Choice{Head: head.Hash()}) }) // tests look at the ledger
	s.t.Cleanup(caller.Wait)
}

func (s *subject) awaitHead(head *types.Block) {
	s.t.Helper()
	rig.Await(s.t, "the head", func() bool { return s.Ledger.HeadRef().Hash == head.Hash() })
}

func TestNextBlocksAreFetchedDuringAnImport(t *testing.T) {
	const held, last = 10, 20
	for size, want := range map[int]int{1000: lookAhead, 10e6: 3, 30e6: 1, aheadBytes + 1: 0} {
		t.Run(fmt.Sprint(size, " bytes"), func(t *testing.T) {
			gate := &turnstile{number: held, reached: make(chan struct{}), open: make(chan struct{})}
			s, blocks := startWith(t, protocol.Stateless, true, func(c *ledger.Config) { gate.Observer, c.Observer = c.Observer, gate }), trunk().Blocks
			open := sync.OnceFunc(func() { close(gate.open) })
			defer open()
			s.supply(blocks[1 : last+1]...)
			s.archive.size = size
			s.pursue(blocks[last])

			<-gate.reached
			if got := len(s.prefetches); got != want { // Run is at the turnstile
				t.Errorf("%d blocks are fetched ahead: want %d", got, want)
			}
			for _, block := range blocks[held+1:][:want] {
				rig.Await(t, "a witness to be fetched ahead", func() bool { return s.timesAsked(block) > 0 })
			}
			open()
			s.awaitHead(blocks[last])
			for _, block := range blocks[1 : last+1] {
				if asked := s.timesAsked(block); asked != 1 {
					t.Errorf("the witness of block %d was asked for %d times", block.Number(), asked)
				}
			}
		})
	}
}

func TestBadPrefetchCountsForNothing(t *testing.T) {
	for name, spoil := range map[string]func(*testing.T, *ledger.Witness) error{
		"an error": func(*testing.T, *ledger.Witness) error { return protocol.ErrTimeout },
		"another block's witness": func(t *testing.T, witness *ledger.Witness) error {
			*witness = ledger.Indexed(trunk().Witness(t, trunk().Blocks[50]))
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, blocks := start(t, protocol.Stateless), trunk().Blocks
			s.supply(blocks[1:13]...)
			s.archive.ahead = func(_ context.Context, _ *types.Block, witness *ledger.Witness) error { return spoil(t, witness) }
			s.choose(blocks[12]) // which a failed job would answer with its error
			s.wantSkipped()
			for _, block := range blocks[2:13] {
				if asked := s.timesAsked(block); asked != 2 {
					t.Errorf("the witness of block %d was asked for %d times: want once ahead, and once in turn", block.Number(), asked)
				}
			}
		})
	}
}

// The prefetches hang from block 3 on, and the job of that block has taken over its own.
func TestPrefetchesAreDropped(t *testing.T) {
	for name, event := range map[string]func(s *subject, fail func()){
		"another head": func(s *subject, _ func()) {
			fork := trunk().Fork(trunk().Blocks[2], 1)
			s.supply(fork...)
			s.choose(fork[0])
		},
		"a failure": func(s *subject, fail func()) {
			s.archive.add(trunk().Blocks[3], nil)
			fail()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, blocks := start(t, protocol.Stateless), trunk().Blocks
			s.supply(blocks[1:13]...)
			var begun, ended atomic.Int32
			failed := make(chan struct{})
			s.archive.ahead = func(ctx context.Context, block *types.Block, _ *ledger.Witness) error {
				if block.NumberU64() < 3 {
					return nil
				}
				begun.Add(1)
				if block.NumberU64() == 3 {
					select {
					case <-failed:
					case <-ctx.Done():
					}
					return protocol.ErrTimeout
				}
				<-ctx.Done()
				if errors.Is(context.Cause(ctx), context.Canceled) { // and has not timed out
					ended.Add(1)
				}
				return ctx.Err()
			}
			s.choose(blocks[1])
			s.pursue(blocks[12])
			rig.Await(t, "the prefetches", func() bool { return begun.Load() == 1+lookAhead })
			event(s, func() { close(failed) })
			rig.Await(t, "their end", func() bool { return ended.Load() == lookAhead })
			testkit.Check(t, s.do(func() error {
				if len(s.prefetches) > 0 {
					t.Errorf("%d prefetches are left", len(s.prefetches))
				}
				return nil
			}))
		})
	}
}

func TestBlockIsFoundInvalidWhileItsPrefetchHangs(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	s.supply(blocks[1:3]...)
	bad := altered(blocks[3], func(h *types.Header) { h.Time = blocks[2].Time() })
	s.archive.add(bad, trunk().Witness(t, blocks[3]))
	s.archive.ahead = func(ctx context.Context, block *types.Block, _ *ledger.Witness) error {
		if block.Hash() == bad.Hash() {
			<-ctx.Done()
		}
		return ctx.Err()
	}
	if err := s.Validate(t.Context(), bad); !isInvalid(err) {
		t.Errorf("the verdict is %v", err)
	}
	if asked := s.timesAsked(bad); asked != 1 {
		t.Errorf("its witness was asked for %d times", asked)
	}
}

// witnessLog is a server that notes what it is asked for.
type witnessLog struct {
	protocol.Server
	mu      sync.Mutex
	queries []protocol.GetWitness
}

func (l *witnessLog) Witness(ctx context.Context, query protocol.GetWitness, version protocol.Version) ([]byte, int) {
	l.mu.Lock()
	l.queries = append(l.queries, query)
	l.mu.Unlock()
	return l.Server.Witness(ctx, query, version)
}

// ahead returns the blocks whose witnesses of a kind were asked for ahead, and the number of all requests.
func (l *witnessLog) ahead(kind protocol.WitnessKind) (numbers []uint64, all int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, query := range l.queries {
		if query.Limit == aheadBytes && query.Kind == kind {
			numbers = append(numbers, query.Block.Number)
		}
	}
	slices.Sort(numbers)
	return numbers, len(l.queries)
}

func TestPeersAreAskedAhead(t *testing.T) {
	const announced, height = 5, 8
	for _, role := range []protocol.Role{protocol.Shallow, protocol.Stateless} {
		t.Run(string(role), func(t *testing.T) {
			s, provider := startWith(t, role, false), trunk().NewNode(t, protocol.Provider, announced)
			log := &witnessLog{Server: provider.Server}
			provider.Answers = log
			s.node.Connect(provider, protocol.Version4)
			provider.Advance(height)
			s.choose(trunk().Blocks[height])

			if ahead, all := log.ahead(role.Needs()); !slices.Equal(ahead, []uint64{2, 3, 4, 5}) || all != height {
				t.Errorf("of %d requests, those for blocks %v came ahead", all, ahead)
			}
			if s.Ledger.Head().Cache().Digest() != trunk().NewNode(t, role, height).Ledger.Head().Cache().Digest() {
				t.Error("the cache is not that of a node which took one block at a time")
			}
			if _, err := s.peers.witnessAhead(t.Context(), trunk().Blocks[announced], blockid.Of(trunk().Blocks[1].Header())); role == protocol.Shallow && err == nil {
				t.Error("a stripped witness was taken from a peer of another origin")
			}
		})
	}
}
