package store

import (
	"errors"
	"io/fs"
	"os"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// Start is where caches begin that do not descend from the node's own: at a
// peer's snapshot, or empty.
type Start struct {
	Origin   blockid.Ref
	Peer     enode.ID        // whose snapshot it is; zero for an empty cache
	Headers  []*types.Header // of the first checkpoint, newest first; nil for none
	Snapshot *Draft          // of that checkpoint; nil if the node caches nothing
	// SkippedFrom is the first block that goes unvalidated if the new chain does
	// not reach the old, whose blocks from there up are abandoned. Zero stands for
	// the one after the old head.
	SkippedFrom uint64
}

// Takeover gathers a Start and the blocks after it, outside the database.
//
// Checkpoints and stripped witnesses fit only the caches that they were made
// with. So those of a takeover must appear, and all others vanish, at the moment
// at which the origin changes. Records do that by being in one batch. Files do it
// by their names, which end in the number of takeovers so far, the generation:
//
//	drafts ── renamed ──► files of generation g+1 ── SetHead's batch ──► g's files are deleted
//	└───────── a restart deletes these ────────────┘                    └─── or these ───┘
//
// A Takeover is not safe for concurrent use. The caller must call Discard.
type Takeover struct {
	Start
	store  *Store
	blocks map[blockid.Ref]stagedBlock
}

type stagedBlock struct {
	*types.Block
	records *leveldb.Batch
	bytes   uint64 // of the records and the witness
	witness *Draft // nil if the witness is among the records
}

// NewTakeover returns a takeover with no blocks. It owns the start's snapshot.
func (s *Store) NewTakeover(start Start) *Takeover {
	return &Takeover{start, s, make(map[blockid.Ref]stagedBlock)}
}

// PutBlock is Store.PutBlock, and takes effect with the takeover.
func (t *Takeover) PutBlock(block *types.Block, seal blockid.Seal, witness []byte, receipts types.Receipts, redeployed ...[]byte) (err error) {
	ref := blockid.Of(block.Header())
	if t.block(ref) != nil {
		return nil
	}
	staged := stagedBlock{Block: block, records: t.store.blockRecords(block, seal, receipts, redeployed)}
	staged.bytes = uint64(len(staged.records.Dump()) + len(witness))
	if witness != nil && t.store.witnessRecord(staged.records, ref, witness) {
		if staged.witness, err = t.store.NewDraft(); err != nil {
			return err
		}
		_, err = staged.witness.Write(witness)
	}
	t.blocks[ref] = staged
	return err
}

// block returns nil for a block that was not put, and of a nil takeover.
func (t *Takeover) block(ref blockid.Ref) *types.Block {
	if t == nil {
		return nil
	}
	return t.blocks[ref].Block
}

// Discard deletes all that has not taken effect.
func (t *Takeover) Discard() {
	t.Snapshot.Discard()
	for _, staged := range t.blocks {
		staged.witness.Discard()
	}
	clear(t.blocks)
}

// stage adds the takeover to a batch, with all its blocks as side blocks, and
// returns the files that are obsolete once that is written. It needs s.mu.
func (t *Takeover) stage(batch *leveldb.Batch, generation uint64) (obsolete []string) {
	s := t.store
	for _, ref := range s.checkpoints {
		deleteCheckpoint(batch, ref)
		obsolete = append(obsolete, s.pathOf(snapshotsDir, ref))
	}
	for ref := range s.refs(tableWitnessFile, util.BytesPrefix(tableWitnessFile.key())) {
		batch.Delete(tableWitnessFile.byRef(ref))
		obsolete = append(obsolete, s.pathOf(witnessesDir, ref))
	}
	for ref := range s.refs(tableWitness, util.BytesPrefix(tableWitness.key())) {
		batch.Delete(tableWitness.byRef(ref))
	}

	put(s, batch, tableOrigin.key(), t.Origin)
	put(s, batch, tableSnapshotPeer.key(), t.Peer)
	for _, ref := range t.checkpoints() {
		s.putCheckpoint(batch, t.Headers, t.Snapshot)
		if t.Snapshot != nil && t.Snapshot.Sync() == nil {
			t.Snapshot.keepAs(s.pathIn(generation, snapshotsDir, ref))
		}
	}
	for ref, staged := range t.blocks {
		_ = s.check(staged.records.Replay(batch)) // the batch's write tells
		s.markUnlessCanonical(batch, ref, sideBlock{staged.ParentHash(), staged.bytes})
		if staged.witness != nil {
			staged.witness.keepAs(s.pathIn(generation, witnessesDir, ref))
		}
	}
	return obsolete
}

func (t *Takeover) checkpoints() []blockid.Ref {
	if len(t.Headers) == 0 {
		return nil
	}
	return []blockid.Ref{blockid.Of(t.Headers[0])}
}

// removeInBackground deletes files that no record names any more. A history of
// mainnet's witnesses has gigabytes, which would hold up the ledger.
func (s *Store) removeInBackground(paths []string) {
	s.freeing.Go(func() {
		for _, path := range paths {
			s.remove(path)
		}
	})
}

// remove deletes a file, if it is there. Failed tells of an error.
func (s *Store) remove(path string) {
	if s.mayWrite() != nil {
		return
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		_ = s.check(err)
	}
}
