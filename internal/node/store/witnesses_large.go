package store

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// A witness that is too large for memory has a file and a record like any other of
// more than largestInline bytes. It is only written and read as a stream.

// Scratch returns an empty file that has no name, and so vanishes when it is closed.
// It is in the data directory because the system's temporary files may be in memory.
func (s *Store) Scratch() (*os.File, error) {
	draft, err := s.NewDraft()
	if err != nil {
		return nil, err
	}
	return draft.file, s.check(os.Remove(draft.file.Name()))
}

// draftWitness writes a witness to a draft, and adds its record to a batch.
func (s *Store) draftWitness(batch *leveldb.Batch, ref blockid.Ref, encode func(io.Writer) error) (_ *Draft, bytes uint64, err error) {
	draft, err := s.NewDraft()
	if err != nil {
		return nil, 0, err
	}
	if err := encode(draft); err != nil {
		draft.Discard()
		return nil, 0, err
	}
	put(s, batch, tableWitnessFile.byRef(ref), draft.written)
	batch.Delete(tableWitness.byRef(ref))
	return draft, draft.written.Bytes, nil
}

// PutLargeWitness stores the plain witness of a block that was put without one.
func (s *Store) PutLargeWitness(ref blockid.Ref, encode func(io.Writer) error) error {
	// A kill between a new file and its record would lose a witness that is there already.
	if held := s.LargeWitness(ref); held != nil {
		return held.Close()
	}
	batch := new(leveldb.Batch)
	draft, bytes, err := s.draftWitness(batch, ref, encode)
	if err != nil {
		return err
	}
	draft.keepAs(s.pathOf(witnessesDir, ref))
	s.mu.Lock()
	defer s.mu.Unlock()
	if block, isSide := s.side[ref]; isSide {
		s.markSide(batch, ref, sideBlock{block.Parent, block.Bytes + bytes})
	}
	return s.write(batch, false)
}

// PutLargeWitness is Store.PutLargeWitness, and takes effect with the takeover.
func (t *Takeover) PutLargeWitness(ref blockid.Ref, encode func(io.Writer) error) error {
	staged := t.blocks[ref]
	if staged.witness != nil {
		return nil
	}
	draft, bytes, err := t.store.draftWitness(staged.records, ref, encode)
	staged.witness, staged.bytes = draft, staged.bytes+bytes
	t.blocks[ref] = staged
	return err
}

// WitnessFileBytes returns the length of a block's witness if that is in a file, or else 0.
func (s *Store) WitnessFileBytes(ref blockid.Ref) int {
	s.awaitWitness()
	record, _ := read[fileSum](s, tableWitnessFile.byRef(ref))
	return int(record.Bytes)
}

// LargeWitness opens a block's witness, or returns nil if no file holds it whole.
// The file stays readable if the block is deleted meanwhile.
func (s *Store) LargeWitness(ref blockid.Ref) *os.File {
	s.awaitWitness()
	record, inFile := read[fileSum](s, tableWitnessFile.byRef(ref))
	if !inFile {
		return nil
	}
	path := s.pathOf(witnessesDir, ref)
	var found fileSum
	file, err := os.Open(path)
	if err == nil {
		if _, err = io.Copy(&found, file); err == nil && found == record {
			return file
		}
		file.Close()
	}
	if errors.Is(err, fs.ErrNotExist) || s.check(err) == nil {
		s.warnOfWitness(ref, path, record)
	}
	return nil
}
