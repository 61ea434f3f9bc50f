package ledger_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
	"github.com/shallownode/shallownode/proof"
)

// told returns a ledger that has the trunk from an origin up to a head.
func told(t *testing.T, origin, head int) *subject {
	blocks, s := trunk().Blocks, open(t, obedient{new(slots.Schedule)})
	branch := testkit.Must(s.BranchAfresh(blocks[origin].Header(), 0))(t)
	s.grow(branch, blocks[origin+1:head+1]...)
	s.check(s.SetHead(branch, blocks[head].Hash(), store.Finality{}))
	return s
}

// The branch's caches are warmer than the ledger's, so its witnesses would not do there.
func TestAbandonedTakeoverLeavesNoTrace(t *testing.T) {
	blocks, s := trunk().Blocks, told(t, 4, 10)
	disk := s.config.Store
	witness := disk.Witness(blockid.Of(blocks[5].Header()))
	branch := testkit.Must(s.BranchAfresh(blocks[1].Header(), 0))(t)
	s.grow(branch, blocks[2:13]...)
	branch.Close()

	if got := disk.Witness(blockid.Of(blocks[5].Header())); !bytes.Equal(got, witness) {
		t.Errorf("the witness of block 5 has %d bytes, and had %d", len(got), len(witness))
	}
	for _, number := range []int{2, 12} {
		if _, stored := disk.Find(blocks[number].Hash()); stored {
			t.Errorf("block %d is stored", number)
		}
	}
	if err := s.SetHead(branch, blocks[12].Hash(), store.Finality{}); !errors.Is(err, ledger.ErrClosed) {
		t.Errorf("adopting it after all: %v", err)
	}
	s.stop()
	s.start()
	s.wantHead(blocks[10])
}

func TestBranchIsAdoptedOnlyOnceItIsStored(t *testing.T) {
	blocks, s := trunk().Blocks, told(t, 4, 6)
	branch := testkit.Must(s.BranchAfresh(blocks[8].Header(), 0))(t)
	s.grow(branch, blocks[9])
	errDisk := errors.New("the disk has failed")
	s.config.Store.BeforeEachWrite(func() error { return errDisk })
	if err := s.SetHead(branch, blocks[9].Hash(), store.Finality{}); !errors.Is(err, errDisk) {
		t.Fatalf("SetHead: %v", err)
	}
	if branch.Adopted() {
		t.Error("the branch counts as adopted")
	}
	s.wantHead(blocks[6])
}

// A restart needs a checkpoint below the head, wherever that may go back to.
func TestCheckpointOfAnOpenBranchIsKept(t *testing.T) {
	const interval = ledger.CheckpointInterval
	long := rig.NewChain(5 * interval)
	n := long.NewNode(t, "shallow", interval+rig.Retain+2, func(c *ledger.Config) { c.History, c.Chooser = 1, unfinalized{} })
	anchor := blockid.Of(long.Blocks[interval].Header())
	branch := testkit.Must(n.Ledger.BranchFrom(anchor))(t)
	defer branch.Close()
	n.Advance(5 * interval)
	testkit.Check(t, n.Ledger.SetHead(branch, anchor.Hash, store.Finality{}))
	if got := n.Store.Checkpoints(); len(got) != 1 || got[0] != anchor {
		t.Errorf("at block %d, the checkpoints are %v", anchor.Number, got)
	}
}

// unfinalized prefers the longest chain, and knows of no finalized block.
type unfinalized struct{ *slots.Schedule }

func (unfinalized) Finalized(uint64) (uint64, bool) { return 0, false }

// faultyState is a full state that refuses every block, or whose source panics.
type faultyState struct {
	*rig.Chain
	panics bool
}

func (faultyState) Has(blockid.Ref) bool      { return true }
func (faultyState) SetHead(blockid.Ref) error { return nil }

func (faultyState) Insert(context.Context, *types.Block) error {
	return errors.New("invalid merkle root")
}

func (f faultyState) Source(root common.Hash) (proof.Source, error) {
	source, err := f.Chain.Source(root)
	if f.panics {
		source = panickingSource{source}
	}
	return source, err
}

type panickingSource struct{ proof.Source }

func (panickingSource) Code(common.Hash) ([]byte, error) { panic("out of range") }

func TestTheWorstFailuresAreLoggedAsErrors(t *testing.T) {
	for want, panics := range map[string]bool{"invalid merkle root": false, "panickingSource.Code": true} {
		var log bytes.Buffer
		s := open(t, new(slots.Schedule))
		s.stop()
		s.config.Full, s.config.Log = faultyState{trunk(), panics}, slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
		s.start()
		if err := s.offer(nil, trunk().Blocks[1], new(proof.Witness)); err == nil {
			t.Fatal("the block was imported")
		}
		if !strings.Contains(log.String(), want) {
			t.Errorf("the errors in the log lack %q:\n%s", want, &log)
		}
	}
}
