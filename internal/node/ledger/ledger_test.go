package ledger_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/proof"
)

// trunk is the chain of all tests.
var trunk = sync.OnceValue(func() *rig.Chain { return rig.NewChain(ledger.CheckpointInterval + 8) })

// obedient is a Chooser that leaves the head to SetHead.
type obedient struct{ *slots.Schedule }

func (obedient) Prefers(_, _ blockid.Ref) bool { return false }

// subject is a running ledger, and its Observer.
type subject struct {
	*ledger.Ledger
	t         *testing.T
	config    ledger.Config
	stop      func()
	blocks    []status.Block
	abandoned int
}

func (s *subject) OnBlock(_ *types.Header, block status.Block, _ bool) {
	s.blocks = append(s.blocks, block)
}

func (s *subject) OnTree(_ status.Head, change *store.Change) {
	if change != nil {
		s.abandoned += change.Abandoned
	}
}

func open(t *testing.T, chooser ledger.Chooser) *subject {
	s := &subject{t: t}
	s.config = ledger.Config{
		Rules: trunk().Rules, Genesis: trunk().Blocks[0], Cache: rig.Cache, Retain: rig.Retain,
		Store: testkit.Must(store.Open(t.TempDir(), "shallow", nil))(t), Chooser: chooser, Observer: s, Log: slog.New(slog.DiscardHandler),
	}
	s.start()
	t.Cleanup(func() { s.stop(); s.config.Store.Close() })
	return s
}

func (s *subject) start() {
	ctx, cancel := context.WithCancel(s.t.Context())
	s.Ledger = testkit.Must(ledger.Open(ctx, s.config))(s.t)
	stopped := make(chan error)
	go func() { stopped <- s.Run(ctx) }()
	s.stop = func() { cancel(); s.check(<-stopped) }
}

func (s *subject) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *subject) offer(branch *ledger.Branch, block *types.Block, witness *proof.Witness) error {
	prepared := &ledger.Block{Block: block}
	prepared.UseWitness(ledger.Indexed(witness))
	return s.Import(s.t.Context(), branch, prepared)
}

// grow imports blocks with their full witnesses.
func (s *subject) grow(branch *ledger.Branch, blocks ...*types.Block) {
	s.t.Helper()
	for _, block := range blocks {
		s.check(s.offer(branch, block, trunk().Witness(s.t, block)))
	}
}

func (s *subject) wantHead(block *types.Block) {
	s.t.Helper()
	if want := blockid.Of(block.Header()); s.HeadRef() != want || s.config.Store.Head() != want {
		s.t.Fatalf("the head is %v, and the store's %v: want %v", s.HeadRef(), s.config.Store.Head(), want)
	}
}

func TestChooserPicksTheHead(t *testing.T) {
	blocks := trunk().Blocks
	fork := trunk().Fork(blocks[1], 3)
	longest := open(t, new(slots.Schedule))
	longest.grow(nil, blocks[1:4]...)
	longest.grow(nil, fork...)
	if longest.wantHead(fork[2]); longest.abandoned != 2 {
		t.Errorf("%d blocks were abandoned", longest.abandoned)
	}

	told := open(t, obedient{})
	told.grow(nil, slices.Concat(blocks[1:4], fork)...)
	told.wantHead(blocks[0])
	for _, head := range []*types.Block{fork[2], blocks[3], blocks[1]} {
		told.check(told.SetHead(nil, head.Hash(), store.Finality{}))
		told.wantHead(head)
	}
	if err := told.SetHead(nil, blocks[4].Hash(), store.Finality{}); !errors.Is(err, chain.ErrNoParent) {
		t.Errorf("a block that was never imported, as the head: %v", err)
	}
}

func TestCachesBehindTheHeadGo(t *testing.T) {
	blocks, s := trunk().Blocks, open(t, new(slots.Schedule))
	s.grow(nil, blocks[1:11]...)
	for number, block := range blocks[:11] {
		if got, want := s.Retains(block.Hash()), number >= 10-rig.Retain; got != want {
			t.Errorf("block %d has a cache: %t", number, got)
		}
	}
	// Nor can a consensus client that never names a head fill the memory.
	told := open(t, obedient{})
	told.grow(nil, blocks[1:]...)
	if held := len(told.Tree().Retained); held > ledger.MaxStates(rig.Retain) || !told.Retains(blocks[0].Hash()) {
		t.Errorf("%d caches are held", held)
	}
}

func TestOnlyAnInvalidBlockIsRemembered(t *testing.T) {
	blocks, s := trunk().Blocks, open(t, new(slots.Schedule))
	good, witness := blocks[1], trunk().Witness(t, blocks[1])
	if err := s.offer(nil, good, new(proof.Witness)); !errors.As(err, new(*proof.WitnessError)) {
		t.Errorf("with no witness: %v", err)
	}
	if err := s.offer(nil, good.WithBody(*blocks[2].Body()), witness); !errors.As(err, new(*chain.BodyError)) {
		t.Errorf("with another body: %v", err)
	}
	header := good.Header()
	header.Root[0]++
	bad := good.WithSeal(header)
	if err := s.offer(nil, bad, witness); !errors.As(err, new(*chain.InvalidBlockError)) {
		t.Errorf("with another root: %v", err)
	}
	s.wantHead(blocks[0])
	s.grow(nil, good, good)
	if _, stored := s.config.Store.Find(bad.Hash()); stored || len(s.blocks) != 1 {
		t.Errorf("the invalid block is stored, or %d blocks were reported", len(s.blocks))
	}

	// The memory is one for all branches, and reaches descendants.
	branch := testkit.Must(s.BranchAfresh(blocks[0].Header(), 0))(t)
	if err := s.offer(branch, bad, new(proof.Witness)); !errors.As(err, new(*chain.InvalidBlockError)) {
		t.Errorf("on another branch: %v", err)
	}
	header = blocks[2].Header()
	header.ParentHash = bad.Hash()
	_ = s.offer(nil, blocks[2].WithSeal(header), witness)
	if verdict := s.Invalid(header.Hash()); verdict == nil || verdict.Hash != bad.Hash() || verdict.Parent != blocks[0].Hash() {
		t.Errorf("a child's verdict is %+v", verdict)
	}
}

func TestSurplusIsNotStored(t *testing.T) {
	blocks, s := trunk().Blocks, open(t, new(slots.Schedule))
	s.grow(nil, blocks[1])
	least, _, err := s.Head().Prove(t.Context(), blocks[2], testkit.Must(trunk().Source(blocks[1].Root()))(t))
	s.check(err)
	s.grow(nil, blocks[2])
	if got := s.config.Store.Witness(s.HeadRef()); !bytes.Equal(got, least.Encode()) || s.blocks[1].WitnessBytes <= least.Size() {
		t.Errorf("%d bytes came, %d are stored, and %d are needed", s.blocks[1].WitnessBytes, len(got), least.Size())
	}
}

func TestBranchChangesNothingUntilItIsBetter(t *testing.T) {
	blocks, s := trunk().Blocks, open(t, new(slots.Schedule))
	fork := trunk().Fork(blocks[0], 11)
	s.grow(nil, blocks[1:11]...)
	anchors := s.Anchors(16)
	branch := testkit.Must(s.BranchFrom(anchors[len(anchors)-1]))(t)
	s.grow(branch, fork[:9]...)
	if s.wantHead(blocks[10]); branch.Adopted() || s.Retains(fork[8].Hash()) || s.TipOf(branch).Hash != fork[8].Hash() {
		t.Fatal("a shorter branch has changed the tree")
	}
	s.grow(branch, fork[9:]...)
	if s.wantHead(fork[10]); !branch.Adopted() || s.abandoned != 10 {
		t.Errorf("%d blocks were abandoned", s.abandoned)
	}
}

// The cache is the same after a restart, from any origin.
func TestRestart(t *testing.T) {
	blocks := trunk().Blocks
	for _, origin := range []int{0, 20, len(blocks) - 2} {
		s := open(t, new(slots.Schedule))
		var branch *ledger.Branch
		if origin > 0 {
			branch = testkit.Must(s.BranchAfresh(blocks[origin].Header(), 0))(t)
		}
		s.grow(branch, blocks[origin+1:]...)
		rig.Await(t, "a checkpoint", func() bool { return len(s.config.Store.Checkpoints()) > 0 })
		digest := s.Head().Cache().Digest()
		s.stop()
		s.start()
		if s.wantHead(blocks[len(blocks)-1]); s.Origin().Hash != blocks[origin].Hash() || s.Head().Cache().Digest() != digest {
			t.Errorf("from origin %d, the origin is now %v, or the cache another", origin, s.Origin())
		}
	}
}

// watchingState is a full state that keeps the blocks which have been validated on it.
type watchingState struct {
	faultyState
	blocks []*types.Block
}

func (w *watchingState) Insert(_ context.Context, block *types.Block) error {
	w.blocks = append(w.blocks, block)
	return nil
}

func TestStoredBlocksKeepTheirAccessLists(t *testing.T) {
	listed := rig.Amsterdam()
	full := &watchingState{faultyState: faultyState{Chain: listed}}
	var config ledger.Config
	n := listed.NewNode(t, protocol.Provider, 1, func(c *ledger.Config) { c.Full = full; config = *c })
	ref := n.Ledger.HeadRef()
	restart := func() *types.Block {
		full.blocks = nil
		if head := testkit.Must(ledger.Open(t.Context(), config))(t).HeadRef(); head != ref {
			t.Fatalf("after a restart the head is %v", head)
		}
		return full.blocks[0]
	}
	if !rig.Listed(n.Store.Block(ref)) {
		t.Error("the store gives the block without its list")
	}
	if !rig.Listed(restart()) {
		t.Error("a restart validates the block without its list")
	}
	testkit.Check(t, n.Store.PutAccessList(ref, listed.Blocks[2].AccessList()))
	if n.Store.Block(ref).AccessList() != nil || restart().AccessList() != nil {
		t.Error("the block has another's list")
	}
	if !rig.Listed(n.Store.Block(ref)) {
		t.Error("a restart has not mended the list")
	}
}

func TestSnapshotReplacesTheCachesAtTheHead(t *testing.T) {
	blocks, early, late := trunk().Blocks, open(t, new(slots.Schedule)), open(t, new(slots.Schedule))
	early.grow(nil, blocks[1:6]...)
	late.grow(testkit.Must(late.BranchAfresh(blocks[4].Header(), 0))(t), blocks[5])
	var snapshot bytes.Buffer
	early.check(early.Head().Cache().WriteSnapshot(&snapshot))
	from := func(headers []*types.Header) (*ledger.Branch, error) {
		return late.BranchFromSnapshot(enode.ID{1}, early.Origin(), headers, bytes.NewReader(snapshot.Bytes()))
	}
	if _, err := from(early.Head().Headers()[1:]); err == nil {
		t.Error("a snapshot passes for that of another block")
	}
	if late.Head().Cache().Digest() == early.Head().Cache().Digest() {
		t.Fatal("the caches are the same already")
	}
	late.check(late.AdoptAtHead(testkit.Must(from(early.Head().Headers()))(t)))
	if late.wantHead(blocks[5]); late.Head().Cache().Digest() != early.Head().Cache().Digest() || late.Origin() != early.Origin() {
		t.Errorf("the origin is %v, or the cache another", late.Origin())
	}
}

func TestSafeAndFinalizedByDepth(t *testing.T) {
	blocks, s := trunk().Blocks, open(t, new(slots.Schedule))
	s.grow(nil, blocks[1:]...)
	safe, _ := s.Safe()
	finalized, known := s.Finalized()
	if safe.Hash != blocks[len(blocks)-1-slots.SafeDepth].Hash() || !known || finalized.Hash != blocks[0].Hash() {
		t.Errorf("safe is %v, and finalized %v", safe, finalized)
	}
}
