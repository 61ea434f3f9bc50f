package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"golang.org/x/sync/errgroup"
)

// inspection is what inspect found of a sound database.
//
// goleveldb passes over the records of a manifest or a journal that it cannot read,
// and then deletes the files that only they named. Its strict mode refuses the torn
// last record that any crash may leave, and misses a file that ends after a whole
// record. So the files are held against each other before goleveldb gets them:
//
//	CURRENT ──► manifest ──► tables, each of its size, with a checksum on every block
//	                └──────► journals, whose writes are numbered on from the tables'
//
// goleveldb deletes a journal or a table only after a record of the manifest has
// replaced it. So a manifest that has lost a record either names a file that is gone,
// or still leads to all the data. Only the end of the last journal has nothing to
// vouch for it here: see progress.
type inspection struct {
	manifest []byte // its whole records; nil if there is no database yet
	journal  int64  // the first whose writes are in no table
}

// Inspect reads all of a goleveldb database that is not open, and changes nothing.
// Its error names the file that is damaged or missing. It is nil if there is no
// database.
func Inspect(path string) error {
	_, err := inspectPath(path)
	return err
}

func inspectPath(path string) (inspection, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return inspection{}, nil
	}
	files, err := storage.OpenFile(path, true)
	if err != nil {
		return inspection{}, err
	}
	defer files.Close()
	return inspect(path, files)
}

func inspect(path string, files storage.Storage) (inspection, error) {
	in := inspector{path, files}
	name, err := files.GetMeta()
	if err != nil {
		return inspection{}, in.withoutManifest(err)
	}
	listed, whole := contents{tables: make(map[int64]int64)}, new(bytes.Buffer)
	copied := journal.NewWriter(whole)
	if err := in.records(name, func(record []byte) error {
		if !listed.apply(record) {
			return damagef("%s has a record that cannot be read", in.pathOf(name))
		}
		out, err := copied.Next()
		if err == nil {
			_, err = out.Write(record)
		}
		return err
	}); err != nil {
		return inspection{}, err
	}
	if err := copied.Close(); err != nil {
		return inspection{}, err
	}
	if whole.Len() == 0 {
		return inspection{}, damagef("%s has no whole record", in.pathOf(name))
	}
	if err := in.journals(name, listed); err != nil {
		return inspection{}, err
	}
	return inspection{whole.Bytes(), listed.journal}, in.tables(name, listed)
}

type inspector struct {
	path  string
	files storage.Storage
}

func (in inspector) pathOf(name storage.FileDesc) string {
	return filepath.Join(in.path, name.String())
}

// withoutManifest says why no manifest was found. It returns nil if the database was
// never finished: with no journal and no table, nothing was stored yet.
func (in inspector) withoutManifest(cause error) error {
	if !errors.Is(cause, fs.ErrNotExist) && !errors.As(cause, new(*storage.ErrCorrupted)) {
		return cause
	}
	current := filepath.Join(in.path, "CURRENT")
	if text, err := os.ReadFile(current); err == nil {
		return damagef("%s says %.32q, and there is no such manifest", current, text)
	}
	data, err := in.files.List(storage.TypeJournal | storage.TypeTable)
	if err == nil && len(data) > 0 {
		return damagef("%s is missing", current)
	}
	return err
}

func (in inspector) missing(name, manifest storage.FileDesc) error {
	return damagef("%s is missing, or %s has lost its end", in.pathOf(name), in.pathOf(manifest))
}

// journals checks that no write is missing between the tables' last and the journals' last.
func (in inspector) journals(manifest storage.FileDesc, listed contents) error {
	names, err := in.files.List(storage.TypeJournal)
	if err != nil {
		return err
	}
	slices.SortFunc(names, func(a, b storage.FileDesc) int { return cmp.Compare(a.Num, b.Num) })
	names = slices.DeleteFunc(names, func(name storage.FileDesc) bool { return name.Num < listed.journal })
	if listed.journal == 0 {
		// The first record of a new database names no journal. The second comes before any table.
		if tables, err := in.files.List(storage.TypeTable); err != nil || len(tables) > 0 {
			return cmp.Or(err, damagef("%s has lost its end", in.pathOf(manifest)))
		}
	} else if first := (storage.FileDesc{Type: storage.TypeJournal, Num: listed.journal}); !slices.Contains(names, first) {
		return in.missing(first, manifest)
	}
	next, previous := listed.sequence+1, manifest
	for _, name := range names {
		if err := in.records(name, func(batch []byte) error {
			// A batch begins with the number of its first write, and the count of them.
			if len(batch) < 12 || binary.LittleEndian.Uint64(batch) > next {
				return damagef("writes are missing between %s and %s", in.pathOf(previous), in.pathOf(name))
			}
			next = max(next, binary.LittleEndian.Uint64(batch)+uint64(binary.LittleEndian.Uint32(batch[8:])))
			return nil
		}); err != nil {
			return err
		}
		previous = name
	}
	return nil
}

func (in inspector) tables(manifest storage.FileDesc, listed contents) error {
	var checks errgroup.Group
	buffers := make(chan []byte, runtime.GOMAXPROCS(0))
	for range cap(buffers) {
		buffers <- nil
	}
	for _, number := range slices.Sorted(maps.Keys(listed.tables)) {
		name, buffer := storage.FileDesc{Type: storage.TypeTable, Num: number}, <-buffers
		checks.Go(func() error {
			defer func() { buffers <- buffer }()
			file, err := in.files.Open(name)
			if errors.Is(err, fs.ErrNotExist) {
				return in.missing(name, manifest)
			} else if err != nil {
				return err
			}
			defer file.Close()
			size, err := file.Seek(0, io.SeekEnd)
			if want := listed.tables[number]; err != nil || size != want {
				return cmp.Or(err, damagef("%s has %d bytes: want %d", in.pathOf(name), size, want))
			}
			buffer = slices.Grow(buffer[:0], int(size))[:size]
			if _, err := file.ReadAt(buffer, 0); err != nil {
				return err
			}
			if !soundTable(buffer) {
				return damagef("%s does not match its checksums", in.pathOf(name))
			}
			return nil
		})
	}
	return checks.Wait()
}

// records visits the whole records of a manifest or a journal. The file may end in a
// damaged one, as after a crash, but no whole one may follow that.
func (in inspector) records(name storage.FileDesc, visit func([]byte) error) error {
	file, err := in.files.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	var dropped firstDrop
	var whole bytes.Buffer
	for records := journal.NewReader(file, &dropped, false, true); ; whole.Reset() {
		record, err := records.Next()
		if err == nil {
			_, err = whole.ReadFrom(record)
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, io.ErrUnexpectedEOF): // this record is the damaged one
		case err != nil:
			return err
		case dropped.reason != nil:
			return damagef("%s: %w", in.pathOf(name), dropped.reason)
		default:
			if err := visit(whole.Bytes()); err != nil {
				return err
			}
		}
	}
}

// firstDrop is a journal.Dropper.
type firstDrop struct{ reason error }

func (d *firstDrop) Drop(reason error) { d.reason = cmp.Or(d.reason, reason) }
