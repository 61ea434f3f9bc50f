package follow

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/big"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/proof"
)

// The devnet's seals need a whole network, so package node has the tests of
// pushed blocks and of the longest chain.

var trunk = sync.OnceValue(func() *rig.Chain { return rig.NewChain(MaxGap + 8) })

// archive is a Fetcher with the blocks and witnesses that a test gives it.
type archive struct {
	mu        sync.Mutex
	blocks    map[common.Hash]*types.Block
	witnesses map[common.Hash]*proof.Witness
	asked     map[common.Hash]int

	// These are set before the first goal, if at all.
	size  int                                                        // what each witness is said to have
	ahead func(context.Context, *types.Block, *ledger.Witness) error // stands between witnessAhead and its caller
}

func (a *archive) add(block *types.Block, witness *proof.Witness) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.blocks[block.Hash()], a.witnesses[block.Hash()] = block, witness
}

func (a *archive) Block(_ context.Context, hash common.Hash) (*types.Block, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.blocks[hash] == nil {
		return nil, protocol.ErrUnavailable
	}
	return a.blocks[hash], nil
}

func (a *archive) Witness(_ context.Context, block *types.Block, _ *Parent, accept Accept) error {
	a.mu.Lock()
	witness := a.witnesses[block.Hash()]
	a.asked[block.Hash()]++
	a.mu.Unlock()
	if witness == nil {
		return protocol.ErrUnavailable
	}
	return accept(ledger.Witness{Index: witness.Index(), Bytes: cmp.Or(a.size, witness.Size())})
}

func (a *archive) witnessAhead(ctx context.Context, block *types.Block, _ blockid.Ref) (found ledger.Witness, err error) {
	err = a.Witness(ctx, block, nil, func(witness ledger.Witness) error {
		if found = witness; a.ahead != nil {
			return a.ahead(ctx, block, &found)
		}
		return nil
	})
	return found, err
}

// subject is a running follower of a real network.
type subject struct {
	*Real
	t       *testing.T
	node    *rig.Node
	archive *archive
}

// start takes the role of a node whose fetcher is an archive. On so small a chain,
// only a stateless one needs a witness for every block.
func start(t *testing.T, role protocol.Role) *subject { return startWith(t, role, true) }

func startWith(t *testing.T, role protocol.Role, archived bool, adjust ...func(*ledger.Config)) *subject {
	t.Parallel()
	node := trunk().NewNode(t, role, 0, append(adjust, func(c *ledger.Config) { c.Chooser = Told{c.Store} })...)
	config := Config{
		Rules: trunk().Rules, Ledger: node.Ledger, Store: node.Store, Network: node.Network,
		Needs: role.Needs(), Log: slog.New(slog.DiscardHandler),
	}
	config.Gatherer = &gather.Gatherer{Rules: config.Rules, Ledger: config.Ledger, Store: config.Store, Network: config.Network, Log: config.Log}
	a := &archive{blocks: map[common.Hash]*types.Block{}, witnesses: map[common.Hash]*proof.Witness{}, asked: map[common.Hash]int{}}
	var fetcher Fetcher
	if archived {
		fetcher = a
	}
	s := &subject{NewReal(config, fetcher, 0), t, node, a}
	var running sync.WaitGroup
	running.Go(func() { s.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return s
}

func (s *subject) supply(blocks ...*types.Block) {
	for _, block := range blocks {
		s.archive.add(block, trunk().Witness(s.t, block))
	}
}

func (s *subject) choose(head *types.Block) {
	s.t.Helper()
	if err := s.Choose(s.t.Context(), Choice{Head: head.Hash()}); err != nil || s.Ledger.HeadRef().Hash != head.Hash() {
		s.t.Fatalf("after choosing block %d, the head is %v: %v", head.Number(), s.Ledger.HeadRef(), err)
	}
}

func (s *subject) wantSkipped(want ...status.Range) {
	s.t.Helper()
	if got := s.Store.Skipped(); !slices.Equal(got, want) {
		s.t.Errorf("skipped %v: want %v", got, want)
	}
}

func (s *subject) wantNoVerdict(block *types.Block) {
	s.t.Helper()
	if err := s.Validate(s.t.Context(), block); err == nil || isInvalid(err) {
		s.t.Fatalf("block %d has a verdict: %v", block.Number(), err)
	}
}

func altered(block *types.Block, change func(*types.Header)) *types.Block {
	header := block.Header()
	change(header)
	return block.WithSeal(header)
}

func TestShortGapIsFilledOnce(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	s.supply(blocks[1:21]...)
	var callers sync.WaitGroup
	for _, block := range blocks[17:21] {
		callers.Go(func() {
			if err := s.Validate(t.Context(), block); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	if s.Ledger.HeadRef().Number != 0 {
		t.Error("validating has moved the head")
	}
	s.choose(blocks[20])
	s.wantSkipped()
	for _, block := range blocks[1:21] {
		if asked := s.archive.asked[block.Hash()]; asked != 1 {
			t.Errorf("the witness of block %d was asked for %d times", block.Number(), asked)
		}
	}
}

func TestLongGapIsSkipped(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	last := blocks[len(blocks)-1]
	s.supply(blocks[1], last)
	s.choose(blocks[1])
	s.choose(last)
	s.wantSkipped(status.Range{From: 2, To: last.NumberU64() - 1})
	// The parent was believed, and is not valid until it has been executed.
	s.wantNoVerdict(blocks[len(blocks)-2])
}

func TestMissingWitnessIsAwaited(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	s.supply(blocks[1], blocks[3])
	s.choose(blocks[1])
	s.archive.add(blocks[2], trunk().Witness(t, blocks[9])) // another block's
	for range 2 * attemptsToFill {
		if err := s.Choose(t.Context(), Choice{Head: blocks[3].Hash()}); err == nil || isInvalid(err) {
			t.Fatalf("the verdict is %v", err)
		}
	}
	s.supply(blocks[2])
	rig.Await(t, "the head", func() bool { return s.Ledger.HeadRef().Number == 3 })
	s.wantSkipped()
}

// Whoever makes a few blocks in a row and supplies their witnesses must not get
// the node to start afresh on a state of their own.
func TestClaimedNumberMakesNoGap(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	s.supply(blocks[1])
	s.choose(blocks[1])
	withheld := altered(blocks[2], func(h *types.Header) { h.Root[0]++ })
	leap := altered(blocks[99], func(h *types.Header) { h.ParentHash, h.Number = withheld.Hash(), big.NewInt(999) })
	child := altered(blocks[100], func(h *types.Header) { h.ParentHash, h.Number = leap.Hash(), big.NewInt(1000) })
	witness := trunk().Witness(t, blocks[100])
	witness.Headers = []*types.Header{leap.Header()}
	s.archive.add(child, witness)
	s.wantNoVerdict(withheld)
	s.wantNoVerdict(leap)
	if err := s.Choose(t.Context(), Choice{Head: child.Hash()}); err == nil {
		t.Error("the node follows a block whose grandparent it has no verdict on")
	}
}

func TestInvalidBlockAndItsDescendants(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	s.supply(blocks[1:3]...)
	s.choose(blocks[1])
	bad := altered(blocks[2], func(h *types.Header) { h.Root[0]++ })
	child := altered(blocks[3], func(h *types.Header) { h.ParentHash = bad.Hash() })
	s.archive.add(bad, trunk().Witness(t, blocks[2]))
	noWitness := altered(blocks[2], func(h *types.Header) { h.Time = blocks[1].Time() })
	for _, err := range []error{s.Validate(t.Context(), child), s.Choose(t.Context(), Choice{Head: child.Hash()}), s.Validate(t.Context(), noWitness)} {
		if !isInvalid(err) {
			t.Errorf("the verdict is %v", err)
		}
	}
	s.choose(blocks[2])
}

func TestHeadGoesBackBeyondTheCaches(t *testing.T) {
	s, blocks := start(t, protocol.Shallow), trunk().Blocks
	s.supply(blocks[1:41]...)
	for _, block := range blocks[1:41] {
		s.choose(block)
	}
	rig.Await(t, "a checkpoint", func() bool { return len(s.Store.Checkpoints()) > 0 })
	for _, head := range []uint64{34, 3} { // from a checkpoint, and from the genesis
		s.choose(blocks[head])
		if want := trunk().NewNode(t, protocol.Shallow, head).Ledger.Head().Cache().Digest(); s.Ledger.Head().Cache().Digest() != want || s.archive.asked[blocks[head].Hash()] != 1 {
			t.Errorf("block %d has another cache, or its stored witness was not used", head)
		}
	}
	s.wantSkipped()
}

func TestSafeAndFinalizedAreAncestors(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	s.supply(blocks[1:5]...)
	if err := s.Choose(t.Context(), Choice{blocks[4].Hash(), blocks[3].Hash(), blocks[1].Hash()}); err != nil {
		t.Fatal(err)
	}
	if err := s.Choose(t.Context(), Choice{Head: blocks[2].Hash(), Finalized: blocks[3].Hash()}); !errors.Is(err, ErrInconsistent) {
		t.Errorf("a finalized block above the head: %v", err)
	}
	safe, _ := s.Ledger.Safe()
	finalized, _ := s.Ledger.Finalized()
	if s.Ledger.HeadRef().Number != 4 || safe.Number != 3 || finalized.Number != 1 {
		t.Errorf("the head is %v, safe %v and finalized %v", s.Ledger.HeadRef(), safe, finalized)
	}
}

func TestPeersCannotMakeTheNodeSkip(t *testing.T) {
	s, blocks := start(t, protocol.Stateless), trunk().Blocks
	far := blocks[len(blocks)-1]
	s.supply(blocks[1], blocks[2], far)
	s.choose(blocks[1])
	rig.Await(t, "a near block", func() bool { s.Fetch(t.Context(), blocks[2].Hash()); return s.Ledger.Executed(nil, blocks[2].Hash()) })
	if s.Fetch(t.Context(), far.Hash()); s.Ledger.Executed(nil, far.Hash()) || s.Ledger.HeadRef().Number != 1 {
		t.Error("a peer's asking has made the node start afresh, or moved its head")
	}
}

func TestCachesOfAnotherOriginAreReplaced(t *testing.T) {
	s, blocks := startWith(t, protocol.Shallow, false), trunk().Blocks
	const origin, height = ledger.CheckpointInterval - 2, ledger.CheckpointInterval + 6
	provider := trunk().NewNode(t, protocol.Provider, height)
	s.node.Connect(provider, protocol.Version2)
	testkit.Check(t, s.do(func() (err error) {
		s.side, err = s.Ledger.BranchAfresh(blocks[origin].Header(), 0)
		return err
	}))
	for _, block := range blocks[origin+1 : height+1] {
		s.choose(block)
	}
	rig.Await(t, "a snapshot", func() bool { return s.Snapshots() == 1 })
	full := s.FullerWitnesses()
	provider.Advance(height + 1)
	s.choose(blocks[height+1])
	if full < shortfallLimit || s.FullerWitnesses() != full || s.Ledger.Head().Cache().Digest() != provider.Ledger.Head().Cache().Digest() {
		t.Errorf("%d full witnesses before the snapshot and %d after it, or another cache", full, s.FullerWitnesses()-full)
	}
}
