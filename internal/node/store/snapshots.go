package store

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// Draft is a file that is being written, and that no record names yet: a snapshot,
// or a witness of a Takeover.
//
// Snapshots are files beside the database. One may have a gigabyte, which the
// database would copy at every compaction while blocks wait to be written.
type Draft struct {
	store   *Store
	file    *os.File
	written fileSum
}

// NewDraft begins a file. The caller must call Discard.
func (s *Store) NewDraft() (*Draft, error) {
	dir := filepath.Join(s.dir, snapshotsDir)
	if err := s.check(os.MkdirAll(dir, 0o700)); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(dir, "draft-")
	if err != nil {
		return nil, s.check(err)
	}
	return &Draft{store: s, file: file}, nil
}

// Write implements io.Writer.
func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.file.Write(p)
	_, _ = d.written.Write(p[:n])
	return n, d.store.check(err)
}

// Sync waits for the disk, so that PutCheckpoint need not.
func (d *Draft) Sync() error { return d.store.check(d.file.Sync()) }

// Discard deletes the draft, unless it is nil or has been kept.
func (d *Draft) Discard() {
	if d != nil && d.file != nil {
		// What cannot be deleted now is when the store is next opened.
		_, _ = d.file.Close(), os.Remove(d.file.Name())
		d.file = nil
	}
}

func (d *Draft) keep(ref blockid.Ref) error {
	if err := d.Sync(); err != nil {
		return err
	}
	d.keepAs(d.store.pathOf(snapshotsDir, ref))
	return d.store.Err()
}

// keepAs gives the draft its lasting name. Failed tells of an error.
func (d *Draft) keepAs(path string) {
	defer d.Discard()
	if s := d.store; s.mayWrite() == nil && s.check(os.MkdirAll(filepath.Dir(path), 0o700)) == nil {
		_ = s.check(os.Rename(d.file.Name(), path))
	}
}

// Snapshot opens the snapshot of a checkpoint. It stays readable if the
// checkpoint is deleted meanwhile.
func (s *Store) Snapshot(ref blockid.Ref) (*os.File, error) {
	return os.Open(s.pathOf(snapshotsDir, ref))
}

// CheckSnapshot returns an error that names the file, if a checkpoint's snapshot is not
// as it was written. The state root does not vouch for a cache's order or its code.
// A snapshot that was stored without a checksum passes.
func (s *Store) CheckSnapshot(ref blockid.Ref) error {
	want, found := read[uint32](s, tableSnapshotSum.byRef(ref))
	if !found {
		return nil
	}
	file, err := s.Snapshot(ref)
	if err != nil {
		return err
	}
	defer file.Close()
	var sum fileSum
	if _, err := io.Copy(&sum, file); err != nil || sum.Checksum == want {
		return err
	}
	return fmt.Errorf("%s does not match its checksum", file.Name())
}

// removeSnapshot does not wait for the disk. The system frees a file's blocks
// when its last handle is closed, which for a gigabyte would hold up the ledger.
func (s *Store) removeSnapshot(ref blockid.Ref) {
	if file, err := s.Snapshot(ref); err == nil {
		defer s.freeing.Go(func() { file.Close() })
	}
	s.remove(s.pathOf(snapshotsDir, ref))
}

// tidySnapshots moves the snapshots of format 1 out of the database, and deletes
// the files that belong to no checkpoint. It may be cut short at any moment.
func (s *Store) tidySnapshots() error {
	for _, ref := range s.checkpoints {
		if err := s.moveSnapshot(ref); err != nil {
			return err
		}
	}
	batch := new(leveldb.Batch)
	for _, t := range []table{tableSnapshot, tableUnfinished} {
		for key := range s.scan(util.BytesPrefix(t.key())) {
			batch.Delete(key)
		}
	}
	if err := s.write(batch, false); err != nil {
		return err
	}
	return s.keepFiles(snapshotsDir, slices.Values(s.checkpoints))
}

func (s *Store) moveSnapshot(ref blockid.Ref) (err error) {
	var draft *Draft
	defer func() { draft.Discard() }()
	for _, part := range s.scan(util.BytesPrefix(tableSnapshot.byRef(ref))) {
		if draft == nil {
			if draft, err = s.NewDraft(); err != nil {
				return err
			}
		}
		if _, err := draft.Write(part); err != nil {
			return err
		}
	}
	if draft == nil {
		return nil
	}
	return draft.keep(ref)
}
