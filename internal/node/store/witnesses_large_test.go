package store

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

func writeLarge(w io.Writer) error {
	_, err := w.Write(largeWitness)
	return err
}

func holdsLarge(t *testing.T, s *Store, block blockid.Ref) bool {
	file := s.LargeWitness(block)
	if file == nil {
		return false
	}
	defer file.Close()
	got, err := io.ReadAll(io.NewSectionReader(file, 0, int64(s.WitnessFileBytes(block))))
	if check(t, err); !bytes.Equal(got, largeWitness) {
		t.Error("the file has other bytes")
	}
	return true
}

func TestLargeWitnessIsWholeOrAbsentAfterAKill(t *testing.T) {
	block := childOf(first, 0)
	for writes, done := 0, false; !done; writes++ {
		dir := t.TempDir()
		s, _ := withWitnesses(t, dir)
		left := writes
		s.BeforeEachWrite(func() error {
			if left--; left < 0 {
				return errors.New("killed")
			}
			return nil
		})
		done = errors.Join(s.PutBlock(block, blockid.Seal{}, nil, types.Receipts{}), s.PutLargeWitness(ref(block), writeLarge)) == nil
		s = reopen(t, s, dir)
		files, _ := os.ReadDir(dir + "/" + witnessesDir)
		if held := holdsLarge(t, s, ref(block)); held != done || held != (len(files) == 1) {
			t.Errorf("after %d writes, it is acknowledged: %t, held: %t, in %d files", writes, done, held, len(files))
		}
		if done && s.side[ref(block)].Bytes < uint64(len(largeWitness)) {
			t.Error("it does not count towards the side blocks' bytes")
		}
	}
}

func TestDamagedLargeWitnessIsAbsentAndReplaced(t *testing.T) {
	s, blocks := withWitnesses(t, t.TempDir(), nil)
	check(t, s.PutLargeWitness(blocks[0], writeLarge))
	check(t, os.WriteFile(s.pathOf(witnessesDir, blocks[0]), make([]byte, len(largeWitness)), 0o600))
	var log bytes.Buffer
	if s.SetLog(slog.New(slog.NewTextHandler(&log, nil))); holdsLarge(t, s, blocks[0]) {
		t.Error("a damaged file is taken")
	}
	if !strings.Contains(log.String(), s.pathOf(witnessesDir, blocks[0])) {
		t.Errorf("the log does not name the file: %s", &log)
	}
	if check(t, s.PutLargeWitness(blocks[0], writeLarge)); !holdsLarge(t, s, blocks[0]) {
		t.Error("it is not replaced")
	}
}

func TestLargeWitnessTakesEffectWithItsTakeover(t *testing.T) {
	dir, block := t.TempDir(), childOf(first, 0)
	s, _ := withWitnesses(t, dir)
	takeover := s.NewTakeover(Start{Origin: ref(first)})
	check(t, errors.Join(takeover.PutBlock(block, blockid.Seal{}, nil, types.Receipts{}), takeover.PutLargeWitness(ref(block), writeLarge)))
	if holdsLarge(t, s, ref(block)) {
		t.Error("it is held before the takeover")
	}
	_, err := s.SetHead(Move{Head: ref(block), Takeover: takeover})
	check(t, err)
	if takeover.Discard(); !holdsLarge(t, reopen(t, s, dir), ref(block)) {
		t.Error("it is not held after the takeover")
	}
}
