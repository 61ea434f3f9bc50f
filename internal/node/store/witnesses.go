package store

import (
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// largestInline is the largest witness that goes into the database. One of
// mainnet has megabytes: goleveldb would copy it at every compaction, and keep
// buffers of its size in each of its pools. So it gets a file of its own.
const largestInline = 256 << 10

// fileSum describes a file, and is the record of a witness in one. That is written after the
// file, and neither waits for the disk, so a power cut can leave a record whose
// file is incomplete. The checksum tells.
type fileSum struct {
	Bytes    uint64
	Checksum uint32
}

func describeFile(witness []byte) fileSum {
	return fileSum{uint64(len(witness)), crc32.ChecksumIEEE(witness)}
}

// Write makes it the sum of a file with more bytes.
func (f *fileSum) Write(p []byte) (int, error) {
	f.Bytes, f.Checksum = f.Bytes+uint64(len(p)), crc32.Update(f.Checksum, crc32.IEEETable, p)
	return len(p), nil
}

// putWitness returns at once, since a consensus client is waiting for the verdict
// on the block. What reads or deletes witnesses waits for the write, and so does
// SetHead: a node that is killed in between lacks only the witness of a block that
// is not on its chain.
func (s *Store) putWitness(ref blockid.Ref, witness []byte) {
	s.writingWitness.Lock()
	go func() {
		defer s.writingWitness.Unlock()
		batch := new(leveldb.Batch)
		if !s.witnessRecord(batch, ref, witness) {
			if s.get(tableWitnessFile.byRef(ref)) != nil {
				defer s.remove(s.pathOf(witnessesDir, ref))
			}
		} else if s.mayWrite() == nil && s.check(os.MkdirAll(filepath.Join(s.dir, witnessesDir), 0o700)) == nil {
			_ = s.check(os.WriteFile(s.pathOf(witnessesDir, ref), witness, 0o600))
		}
		_ = s.write(batch, false) // Failed tells of an error
	}()
}

// witnessRecord adds a witness's record to a batch, in place of any of the other
// kind. It reports whether the witness needs a file.
func (s *Store) witnessRecord(batch *leveldb.Batch, ref blockid.Ref, witness []byte) (inFile bool) {
	if len(witness) <= largestInline {
		batch.Put(tableWitness.byRef(ref), witness)
		batch.Delete(tableWitnessFile.byRef(ref))
		return false
	}
	put(s, batch, tableWitnessFile.byRef(ref), describeFile(witness))
	batch.Delete(tableWitness.byRef(ref))
	return true
}

// awaitWitness returns when the witness of the last block is written.
func (s *Store) awaitWitness() {
	s.writingWitness.Lock()
	defer s.writingWitness.Unlock()
}

// Witness returns a block's encoded witness, or nil if it is not held whole. It may
// be of any size: see LargeWitness.
func (s *Store) Witness(ref blockid.Ref) []byte {
	s.awaitWitness()
	record, inFile := read[fileSum](s, tableWitnessFile.byRef(ref))
	if !inFile {
		return s.get(tableWitness.byRef(ref))
	}
	path := s.pathOf(witnessesDir, ref)
	witness, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) && s.check(err) != nil {
		return nil
	}
	if describeFile(witness) != record {
		s.warnOfWitness(ref, path, record)
		return nil
	}
	return witness
}

// warnOfWitness tells of a damaged file once. It waits for s.mu, under which a file is
// deleted before its record, so as not to take a pruned witness for a lost one.
func (s *Store) warnOfWitness(ref blockid.Ref, path string, record fileSum) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if now, _ := read[fileSum](s, tableWitnessFile.byRef(ref)); now != record || path != s.pathOf(witnessesDir, ref) {
		return
	}
	if _, told := s.lostWitnesses.LoadOrStore(path, nil); !told {
		s.log.Warn("A witness is lost: its file is missing or damaged", "block", ref.Number, "file", path)
	}
}

// removeWitnessFile deletes a block's file, if it has one, and leaves the record.
func (s *Store) removeWitnessFile(ref blockid.Ref) {
	s.awaitWitness()
	if s.get(tableWitnessFile.byRef(ref)) != nil {
		s.remove(s.pathOf(witnessesDir, ref))
	}
}

// tidyWitnesses deletes the files that have no record.
func (s *Store) tidyWitnesses() error {
	return s.keepFiles(witnessesDir, s.refs(tableWitnessFile, util.BytesPrefix(tableWitnessFile.key())))
}
