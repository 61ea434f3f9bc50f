package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"github.com/syndtr/goleveldb/leveldb"
	leveldberrors "github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// Format is the version of everything in a data directory. One of an older
// format is brought up to it when a node opens it.
const Format = 3

const (
	manifestFile = "datadir.json"
	nodeKeyFile  = "nodekey"
	progressFile = "progress"
	databaseDir  = "store"
	snapshotsDir = "snapshots"
	witnessesDir = "witnesses"
)

// manifest says what a data directory is for. It is a file apart from the
// database, so that a directory can be refused without being opened.
type manifest struct {
	Format int           `json:"format"`
	Role   string        `json:"role"`
	Terms  genesis.Terms `json:"terms"`
}

// Open opens a node's data directory, and makes it if need be. It refuses, and
// leaves as it is, one that is in use, has a damaged database or key, or was made
// for another network or role.
func Open(dir, role string, terms genesis.Terms) (*Store, error) {
	found, err := readManifest(dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	switch {
	case isNew:
		if _, err := os.Stat(filepath.Join(dir, databaseDir, "CURRENT")); err == nil {
			return nil, explain(dir, damagef("it has a database but no %s", manifestFile))
		}
	case err != nil:
		return nil, explain(dir, err)
	case found.Role != role:
		return nil, fmt.Errorf("data directory %s belongs to a %s node, not a %s node (see its %s)", dir, found.Role, role, manifestFile)
	default:
		if err := terms.Compare(found.Terms); err != nil {
			return nil, fmt.Errorf("data directory %s was made with another genesis: %w (see its %s)", dir, err, manifestFile)
		}
	}
	if _, err := readNodeKey(dir); err != nil {
		return nil, err
	}
	inspected, err := inspectPath(filepath.Join(dir, databaseDir))
	if err != nil {
		return nil, explain(dir, err)
	}
	files, err := storage.OpenFile(filepath.Join(dir, databaseDir), false)
	if err != nil {
		return nil, explain(dir, err)
	}
	// The manifest changes first, so that an older release refuses what it would misread.
	if found.Format != Format {
		text, err := json.MarshalIndent(manifest{Format, role, terms}, "", "  ")
		if err == nil {
			err = writeFile(filepath.Join(dir, manifestFile), append(text, '\n'))
		}
		if err != nil {
			return nil, errors.Join(explain(dir, err), files.Close())
		}
	}
	return open(dir, files, inspected, false)
}

// OpenReadOnly opens the data directory of a node that is not running, and
// returns that node's role.
func OpenReadOnly(dir string) (s *Store, role string, err error) {
	found, err := readManifest(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", fmt.Errorf("%s is not a node's data directory: it has no %s", dir, manifestFile)
	}
	if err != nil {
		return nil, "", explain(dir, err)
	}
	files, err := storage.OpenFile(filepath.Join(dir, databaseDir), true)
	if err != nil {
		return nil, "", explain(dir, err)
	}
	inspected, err := inspect(filepath.Join(dir, databaseDir), files)
	if err != nil {
		return nil, "", errors.Join(explain(dir, err), files.Close())
	}
	s, err = open(dir, files, inspected, true)
	return s, found.Role, err
}

// writeBuffer is how much goleveldb gathers before it makes a table.
const writeBuffer = 2 * opt.MiB

func open(dir string, files storage.Storage, inspected inspection, readOnly bool) (*Store, error) {
	s := &Store{dir: dir, files: files, log: slog.New(slog.DiscardHandler), failed: make(chan struct{})}
	var err error
	switch s.lost, err = findLoss(dir, files, inspected.journal); {
	case err != nil:
	case readOnly && s.lost != nil:
		err = s.lost.refusal()
	case !readOnly && inspected.manifest == nil:
		err = clearUnborn(files)
	}
	if err != nil {
		return nil, errors.Join(explain(dir, err), files.Close())
	}
	s.db, err = leveldb.Open(guardedFiles{files, inspected.manifest, &s.progress}, &opt.Options{
		Strict:                 opt.DefaultStrict | opt.StrictManifest,
		ReadOnly:               readOnly,
		BlockCacheCapacity:     2 * opt.MiB,
		WriteBuffer:            writeBuffer,
		OpenFilesCacheCapacity: 64,
		DisableSeeksCompaction: true,
		// A large batch must not get to the disk ahead of the small ones before it.
		DisableLargeBatchTransaction: true,
	})
	if err != nil {
		return nil, errors.Join(explain(dir, err), files.Close())
	}
	if !readOnly {
		s.progress.file, err = os.OpenFile(filepath.Join(dir, progressFile), os.O_WRONLY|os.O_CREATE, 0o600)
	}
	s.load()
	if err = s.check(err); err == nil && !readOnly {
		err = cmp.Or(s.tidySnapshots(), s.tidyWitnesses())
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// SetLog makes the store warn of what it has lost: now, of what Open found, and later
// of what it meets. It must be called before the store is shared.
func (s *Store) SetLog(log *slog.Logger) {
	s.log = log
	if s.lost != nil {
		log.Warn("The last writes are lost: any blocks after the head, and transactions that were accepted since",
			"file", s.lost.path, "head_was", s.lost.head, "head", s.Head().Number)
	}
}

func readManifest(dir string) (manifest, error) {
	text, err := os.ReadFile(filepath.Join(dir, manifestFile))
	if err != nil {
		return manifest{}, err
	}
	// Another format may give the other fields other types.
	var m manifest
	err = json.Unmarshal(text, &m)
	if m.Format > Format {
		return m, fmt.Errorf("it has format %d, and this program reads up to format %d: use a newer shallownode (the format is in %s)", m.Format, Format, manifestFile)
	}
	if err != nil || m.Format < 1 {
		return m, damagef("%s cannot be read", manifestFile)
	}
	return m, nil
}

// DiskBytes returns the size of all files in the data directory.
func (s *Store) DiskBytes() (size uint64) {
	// Files come and go as the databases compact, so errors only skip one.
	_ = filepath.WalkDir(s.dir+string(filepath.Separator), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			if info, err := entry.Info(); err == nil {
				size += uint64(info.Size())
			}
		}
		return nil
	})
	return size
}

// pathOf returns the name of a block's file in one of the folders.
func (s *Store) pathOf(folder string, ref blockid.Ref) string {
	return s.pathIn(s.generation.Load(), folder, ref)
}

// pathIn is pathOf for any generation.
func (s *Store) pathIn(generation uint64, folder string, ref blockid.Ref) string {
	name := fmt.Sprintf("%d-%x", ref.Number, ref.Hash)
	if generation > 0 {
		name = fmt.Sprintf("%s.%d", name, generation)
	}
	return filepath.Join(s.dir, folder, name)
}

// keepFiles deletes all in a folder but the files of these blocks.
func (s *Store) keepFiles(folder string, blocks iter.Seq[blockid.Ref]) error {
	keep := make(map[string]bool)
	for ref := range blocks {
		keep[s.pathOf(folder, ref)] = true
	}
	files, err := os.ReadDir(filepath.Join(s.dir, folder))
	if s.Err() != nil || errors.Is(err, fs.ErrNotExist) {
		return s.Err()
	}
	for _, file := range files {
		if path := filepath.Join(s.dir, folder, file.Name()); !keep[path] {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return s.check(err)
}

// writeFile makes a file that appears whole or not at all.
func writeFile(path string, data []byte) error {
	return atomicfile.WriteFile(path, data, 0o600)
}

// damage is something in a data directory that no node wrote.
type damage struct{ error }

func damagef(format string, args ...any) error { return damage{fmt.Errorf(format, args...)} }

// explain says what went wrong with a data directory, and what to do about it.
func explain(dir string, err error) error {
	_, damaged := errors.AsType[damage](err)
	switch {
	case errors.Is(err, syscall.EWOULDBLOCK):
		return fmt.Errorf("data directory %s is in use by another process", dir)
	case errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("data directory %s: the disk is full; make room and start the node again (%w)", dir, err)
	case damaged || leveldberrors.IsCorrupted(err):
		return fmt.Errorf("data directory %s is damaged; move it aside, and the node will sync from its peers (%w)", dir, err)
	}
	return fmt.Errorf("data directory %s: %w", dir, err)
}

// Explain words an error from another database in the same directory. Damage there is
// no reason to move the directory aside, so the error must bring its own advice.
func (s *Store) Explain(err error) error {
	if errors.As(err, new(damage)) {
		return err
	}
	return explain(s.dir, err)
}
