package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// lastFile returns the path and the contents of the database's last file of a kind.
func lastFile(t *testing.T, dir, pattern string) (path string, data []byte) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, databaseDir, pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no %s: %v", pattern, err)
	}
	data, err = os.ReadFile(paths[len(paths)-1])
	check(t, err)
	return paths[len(paths)-1], data
}

// copyOf copies a directory. Of an open store, that is what a kill would leave.
func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	check(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

func putWaiting(t *testing.T, s *Store, count int) {
	for range count {
		check(t, s.PutWaiting(transaction(len(s.Waiting()))))
	}
}

// waitingAfterRestart opens a directory, and returns its count of transactions and its log.
func waitingAfterRestart(t *testing.T, dir string) (count int, log string, err error) {
	s, err := Open(dir, "shallow", nil)
	if err != nil {
		return 0, "", err
	}
	var text strings.Builder
	s.SetLog(slog.New(slog.NewTextHandler(&text, nil)))
	count = len(s.Waiting())
	check(t, errors.Join(s.Err(), s.Close()))
	return count, text.String(), nil
}

func TestManifestDamagedAtEachByte(t *testing.T) {
	dir := t.TempDir()
	s := reopen(t, nil, dir)
	for range 2 {
		putWaiting(t, s, 2)
		check(t, s.db.CompactRange(util.Range{}))
	}
	putWaiting(t, s, 2)
	check(t, s.Close())
	path, whole := lastFile(t, dir, "MANIFEST-*")
	for at := range whole {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 1 << (at % 8)
		for kind, damaged := range map[string][]byte{"flipped": flipped, "cut": whole[:at]} {
			check(t, os.WriteFile(path, damaged, 0o644))
			if err := Inspect(filepath.Dir(path)); err != nil {
				if !strings.Contains(err.Error(), path) {
					t.Errorf("%s at byte %d: %v", kind, at, err)
				}
			} else if count, _, err := waitingAfterRestart(t, copyOf(t, dir)); count != 6 {
				t.Errorf("%s at byte %d: %d of 6 transactions, and the error %v", kind, at, count, err)
			}
		}
	}
}

// goleveldb was writing a record that names a new table and the next journal. It
// writes 32 KiB at a time, and the first part is whole.
func TestTornManifestRecordIsLeftOut(t *testing.T) {
	dir := t.TempDir()
	s := reopen(t, nil, dir)
	putWaiting(t, s, 3)
	check(t, s.Close())
	path, _ := lastFile(t, dir, "MANIFEST-*")
	found, err := inspectPath(filepath.Dir(path))
	check(t, err)
	var manifest bytes.Buffer
	out, in := journal.NewWriter(&manifest), journal.NewReader(bytes.NewReader(found.manifest), nil, true, true)
	add := func(record []byte) {
		w, err := out.Next()
		check(t, err)
		_, err = w.Write(record)
		check(t, err)
	}
	for record, err := in.Next(); err == nil; record, err = in.Next() {
		var whole bytes.Buffer
		_, err := whole.ReadFrom(record)
		check(t, err)
		add(whole.Bytes())
	}
	add(slices.Concat([]byte{2, 99, 7, 0, 98, 1}, binary.AppendUvarint(nil, 40<<10), make([]byte, 40<<10)))
	check(t, out.Close())
	for _, size := range []int{len(found.manifest) + 3, len(found.manifest) + 100, 32 << 10} {
		check(t, os.WriteFile(path, manifest.Bytes()[:size], 0o644))
		if count, log, err := waitingAfterRestart(t, copyOf(t, dir)); count != 3 || log != "" {
			t.Errorf("torn at byte %d: %d of 3 transactions, the error %v and the log %q", size, count, err, log)
		}
	}
}

func TestLostEndOfTheJournalIsTold(t *testing.T) {
	dir := t.TempDir()
	s := reopen(t, nil, dir)
	putWaiting(t, s, 2)
	_, two := lastFile(t, dir, "*.log")
	killedInTheThird := copyOf(t, dir)
	putWaiting(t, s, 1)
	path, three := lastFile(t, dir, "*.log")
	name := filepath.Join(databaseDir, filepath.Base(path))

	check(t, os.WriteFile(filepath.Join(killedInTheThird, name), three[:len(three)-1], 0o644))
	if count, log, err := waitingAfterRestart(t, killedInTheThird); count != 2 || log != "" {
		t.Errorf("after a torn write: %d transactions, the error %v and the log %q", count, err, log)
	}

	cut := copyOf(t, dir)
	check(t, os.WriteFile(filepath.Join(cut, name), two, 0o644))
	if _, _, err := OpenReadOnly(cut); err == nil || !strings.Contains(err.Error(), name) {
		t.Errorf("read-only: %v", err)
	}
	if count, log, err := waitingAfterRestart(t, cut); count != 2 || !strings.Contains(log, name) {
		t.Errorf("after a cut between two writes: %d transactions, the error %v and the log %q", count, err, log)
	}
	if _, log, err := waitingAfterRestart(t, cut); err != nil || log != "" {
		t.Errorf("at the next start: the error %v and the log %q", err, log)
	}

	gone := copyOf(t, dir)
	check(t, os.RemoveAll(filepath.Join(gone, databaseDir)))
	if _, log, err := waitingAfterRestart(t, gone); !strings.Contains(log, name) {
		t.Errorf("without the database: the error %v and the log %q", err, log)
	}
}

// A store has two journals while it turns the first into a table.
func TestGapBetweenJournalsIsRefused(t *testing.T) {
	dir := t.TempDir()
	s := reopen(t, nil, dir)
	var ends []int
	for range 3 {
		putWaiting(t, s, 1)
		_, written := lastFile(t, dir, "*.log")
		ends = append(ends, len(written))
	}
	check(t, errors.Join(s.Close(), os.Remove(filepath.Join(dir, progressFile))))
	path, whole := lastFile(t, dir, "*.log")
	check(t, os.WriteFile(filepath.Join(dir, databaseDir, "000099.log"), whole[ends[1]:], 0o644))

	check(t, os.WriteFile(path, whole[:ends[1]], 0o644))
	if count, _, err := waitingAfterRestart(t, copyOf(t, dir)); count != 3 {
		t.Errorf("with no gap: %d of 3 transactions, and the error %v", count, err)
	}
	check(t, os.WriteFile(path, whole[:ends[0]], 0o644))
	if count, _, err := waitingAfterRestart(t, dir); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("with a gap: %d of 3 transactions, and the error %v", count, err)
	}
}

// The table has a filter, as go-ethereum's do, and blocks with and without compression.
func TestTableDamagedAtEachBit(t *testing.T) {
	dir := t.TempDir()
	db, err := leveldb.OpenFile(filepath.Join(dir, databaseDir), &opt.Options{Filter: filter.NewBloomFilter(10), BlockSize: 64})
	check(t, err)
	for i := range 20 {
		check(t, db.Put(fmt.Append(nil, "key ", i), bytes.Repeat([]byte{byte(i)}, 5*i), nil))
	}
	check(t, errors.Join(db.CompactRange(util.Range{}), db.Close()))
	_, table := lastFile(t, dir, "*.ldb")
	if !soundTable(table) {
		t.Fatal("a whole table is refused")
	}
	footer := fields{rest: table[len(table)-tableFooterBytes:]}
	for range 4 {
		footer.number()
	}
	for bit := range 8 * len(table) {
		// The footer's padding means nothing, even if the last varint runs on into it.
		at := bit / 8
		padding := bit >= 8*(len(table)-len(footer.rest))-1 && at < len(table)-len(tableMagic)
		table[at] ^= 1 << (bit % 8)
		if !padding && soundTable(table) {
			t.Errorf("bit %d of byte %d of %d goes unnoticed", bit%8, at, len(table))
		}
		table[at] ^= 1 << (bit % 8)
	}
}

func TestTableThatIsDamagedWhileTheStoreIsOpen(t *testing.T) {
	for name, meet := range map[string]func(*Store){
		"read": func(s *Store) { s.Waiting() },
		// Not by CompactRange: if that fails, goleveldb closes a channel as it sends on it,
		// which the race detector reports.
		"compacted": func(s *Store) {
			check(t, s.PutWaiting(transaction(0)))
			for range 2 { // overflows the write buffer once, and so makes one more table
				check(t, s.db.Put(tableBody.byNumber(0), make([]byte, writeBuffer/2), nil))
			}
			// The error reaches writers by way of another goroutine.
			for tries := 0; tries < 1000 && s.PutWaiting(transaction(0)) == nil; tries++ {
				time.Sleep(10 * time.Millisecond)
			}
		},
	} {
		dir := t.TempDir()
		s := reopen(t, nil, dir)
		for range opt.DefaultCompactionL0Trigger - 1 { // each start makes a table
			check(t, s.PutWaiting(transaction(0)))
			s = reopen(t, s, dir)
		}
		path, table := lastFile(t, dir, "*.ldb")
		table[10] ^= 1
		check(t, os.WriteFile(path, table, 0o644))
		meet(s)
		if err := s.Err(); err == nil || !strings.Contains(err.Error(), "is damaged") || !strings.Contains(err.Error(), filepath.Base(path)) {
			t.Errorf("%s: %v", name, err)
		}
		s.Close()
		if _, _, err := waitingAfterRestart(t, dir); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s, at the next start: %v", name, err)
		}
	}
}

// BenchmarkInspect reads a database of 2 GiB, in records of the size of a devnet's blocks.
func BenchmarkInspect(b *testing.B) {
	const size, each = 2 << 30, 32 << 10
	dir := b.TempDir()
	db, err := leveldb.OpenFile(dir, &opt.Options{NoSync: true})
	value, random := make([]byte, each), rand.NewChaCha8([32]byte{})
	for i := uint64(0); err == nil && i < size/each; i++ {
		_, _ = random.Read(value)
		err = db.Put(tableBody.byNumber(i), value, nil)
	}
	if err != nil || db.Close() != nil {
		b.Fatal(err)
	}
	b.SetBytes(size)
	for b.Loop() {
		if err := Inspect(dir); err != nil {
			b.Fatal(err)
		}
	}
}
