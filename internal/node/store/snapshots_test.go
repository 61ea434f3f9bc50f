package store

import (
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

func reopen(t *testing.T, s *Store, dir string) *Store {
	if s != nil {
		check(t, s.Close())
	}
	s, err := Open(dir, "shallow", nil)
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func checkSnapshots(t *testing.T, s *Store, block *types.Block, want string) {
	t.Helper()
	files, err := os.ReadDir(filepath.Join(s.dir, snapshotsDir))
	check(t, err)
	file, err := s.Snapshot(ref(block))
	check(t, err)
	defer file.Close()
	if got, _ := io.ReadAll(file); string(got) != want || len(files) != 1 {
		t.Errorf("the snapshot is %q, among the files %v; want %q alone", got, files, want)
	}
}

func TestOnlyTheSnapshotsOfCheckpointsStay(t *testing.T) {
	dir := t.TempDir()
	s, old, recent := reopen(t, nil, dir), childOf(first, 1), childOf(first, 2)
	draft := func(text string) *Draft {
		d, err := s.NewDraft()
		check(t, err)
		_, err = io.WriteString(d, text)
		check(t, err)
		return d
	}
	check(t, s.PutCheckpoint([]*types.Header{old.Header()}, draft("old")))
	check(t, s.PutCheckpoint([]*types.Header{recent.Header()}, draft("recent")))
	draft("discarded").Discard()
	check(t, s.KeepCheckpoints([]blockid.Ref{ref(recent)}))
	checkSnapshots(t, s, recent, "recent")

	defer draft("the node is killed here").Discard()
	checkSnapshots(t, reopen(t, s, dir), recent, "recent")
}

func TestSnapshotsOfFormat1LeaveTheDatabase(t *testing.T) {
	dir := t.TempDir()
	s, finished, unfinished := reopen(t, nil, dir), childOf(first, 1), childOf(first, 2)
	batch := new(leveldb.Batch)
	for i, part := range []string{"one ", "two ", "three"} {
		batch.Put(binary.BigEndian.AppendUint64(tableSnapshot.byRef(ref(finished)), uint64(i)), []byte(part))
		batch.Put(binary.BigEndian.AppendUint64(tableSnapshot.byRef(ref(unfinished)), uint64(i)), []byte(part))
	}
	put(s, batch, tableCheckpoint.byRef(ref(finished)), []*types.Header{finished.Header()})
	put(s, batch, tableUnfinished.key(), ref(unfinished))
	check(t, s.write(batch, false))
	for range 2 {
		s = reopen(t, s, dir)
		checkSnapshots(t, s, finished, "one two three")
	}
	for key := range s.scan(util.BytesPrefix(tableSnapshot.key())) {
		t.Errorf("record %x is left", key)
	}
}
