package store

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

var largeWitness = bytes.Repeat([]byte("large"), largestInline)

// withWitnesses returns a store whose chain has a block for each witness.
func withWitnesses(t *testing.T, dir string, witnesses ...[]byte) (s *Store, blocks []blockid.Ref) {
	s, head := reopen(t, nil, dir), first
	check(t, s.Init(first))
	for _, witness := range witnesses {
		head = childOf(head, 0)
		check(t, s.PutBlock(head, blockid.Seal{}, witness, types.Receipts{}))
		blocks = append(blocks, ref(head))
	}
	_, err := s.SetHead(Move{Head: ref(head)})
	check(t, err)
	return s, blocks
}

func countWitnessFiles(t *testing.T, dir string) int {
	files, err := os.ReadDir(filepath.Join(dir, witnessesDir))
	check(t, err)
	return len(files)
}

func TestWitnessFilesLastAsLongAsTheirBlocks(t *testing.T) {
	dir, witnesses := t.TempDir(), [][]byte{largeWitness[:largestInline+1], largeWitness[:largestInline], largeWitness}
	s, blocks := withWitnesses(t, dir, witnesses...)
	killedBeforeItsRecord := s.pathOf(witnessesDir, blockid.Ref{Number: 4})
	check(t, os.WriteFile(killedBeforeItsRecord, largeWitness, 0o600))

	s = reopen(t, s, dir)
	for i, block := range blocks {
		if got := s.Witness(block); !bytes.Equal(got, witnesses[i]) {
			t.Errorf("block %d has a witness of %d bytes, want %d", block.Number, len(got), len(witnesses[i]))
		}
	}
	before := countWitnessFiles(t, dir)
	check(t, s.Prune(3))
	if after := countWitnessFiles(t, dir); before != 2 || after != 1 || s.Witness(blocks[2]) == nil {
		t.Errorf("%d files before pruning and %d after, want 2 and the head's", before, after)
	}
}

func TestADamagedWitnessFileCountsAsAbsent(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"lost":      os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 4096) },
		"zeroed":    func(path string) error { return os.WriteFile(path, make([]byte, len(largeWitness)), 0o600) },
	} {
		s, blocks := withWitnesses(t, t.TempDir(), largeWitness)
		var log strings.Builder
		s.SetLog(slog.New(slog.NewTextHandler(&log, nil)))
		check(t, damage(s.pathOf(witnessesDir, blocks[0])))
		if got := s.Witness(blocks[0]); got != nil || s.Err() != nil {
			t.Errorf("%s: %d bytes, and the error %v", name, len(got), s.Err())
		}
		check(t, s.PutBlock(s.Block(blocks[0]), blockid.Seal{}, largeWitness, types.Receipts{}))
		if !bytes.Equal(s.Witness(blocks[0]), largeWitness) {
			t.Errorf("%s: storing the block again does not mend it", name)
		}
		if told := strings.Count(log.String(), s.pathOf(witnessesDir, blocks[0])); told != 1 {
			t.Errorf("%s: the log names the file %d times", name, told)
		}
	}
}

func TestALargeWitnessOfFormat1IsRead(t *testing.T) {
	s, blocks := withWitnesses(t, t.TempDir(), nil)
	batch := new(leveldb.Batch)
	batch.Put(tableWitness.byRef(blocks[0]), largeWitness)
	check(t, s.write(batch, false))
	if !bytes.Equal(s.Witness(blocks[0]), largeWitness) {
		t.Error("the witness in the database is not returned")
	}
}

func TestAWitnessThatCannotBeWrittenFailsTheStore(t *testing.T) {
	dir := t.TempDir()
	s, block := reopen(t, nil, dir), childOf(first, 0)
	check(t, s.Init(first))
	check(t, os.MkdirAll(s.pathOf(witnessesDir, ref(block)), 0o700))
	check(t, s.PutBlock(block, blockid.Seal{}, largeWitness, types.Receipts{}))
	if _, err := s.SetHead(Move{Head: ref(block)}); err == nil || s.Head() != ref(first) {
		t.Errorf("the head is block %d, and the error %v", s.Head().Number, err)
	}
}

func TestAWitnessThatIsStoredAgainReplacesTheOld(t *testing.T) {
	dir := t.TempDir()
	s, blocks := withWitnesses(t, dir, largeWitness)
	for files, witness := range [][]byte{[]byte("small"), largeWitness} {
		check(t, s.PutBlock(s.Block(blocks[0]), blockid.Seal{}, witness, types.Receipts{}))
		if got := s.Witness(blocks[0]); !bytes.Equal(got, witness) {
			t.Errorf("the witness has %d bytes: want %d", len(got), len(witness))
		}
		if got := countWitnessFiles(t, dir); got != files {
			t.Errorf("%d files for a witness of %d bytes", got, len(witness))
		}
	}
}
