// Package store is a node's data directory: blocks, receipts, checkpoints and
// waiting transactions in goleveldb, and snapshots and large witnesses in files.
//
// Every change takes effect in one atomic batch, so a node may be killed at any moment. The
// first error, such as a full disk, fails the store for good: from then on it
// writes nothing, and Failed tells the node to stop. That is why reads return
// no errors.
package store

import (
	"encoding/binary"
	"errors"
	"iter"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// table is the first byte of a key. Numbers in keys are 8 bytes, big-endian.
type table byte

const (
	tableChain        table = 'H' // → the extent of the canonical chain, its finality and its skipped blocks
	tableSnapshotPeer table = 'L' // → the peer whose snapshot the caches descend from
	tableOrigin       table = 'O' // → the block at which the caches began empty
	tableNodeID       table = 'I' // → the id of the node's key in the last run
	tableHeader       table = 'h' // number, hash → header and seal
	tableBody         table = 'b' // number, hash → body
	tableWitness      table = 'w' // number, hash → witness
	tableWitnessFile  table = 'f' // number, hash → size and checksum, in place of a large witness
	tableReceipts     table = 'r' // number, hash → receipts
	tableAccessList   table = 'a' // number, hash → block access list, from Amsterdam on
	tableOwn          table = 'o' // number, hash → those of its transactions that waited here, under ReturnOwn
	tableCheckpoint   table = 'k' // number, hash → the headers of the block and its ancestors
	tableSnapshotSum  table = 'v' // number, hash → the checksum of a checkpoint's snapshot
	tableRedeployed   table = 'd' // number, hash → the code that only peers on shallow/1 need in the witness
	tableSide         table = 'x' // number, hash → parent and size, while the block is off the canonical chain
	tableNumber       table = 'n' // block hash → number
	tableCanonical    table = 'c' // number → block hash
	tableIncluded     table = 't' // transaction hash → the number of its canonical block
	tableWaiting      table = 'p' // transaction hash → transaction

	// Only format 1 has these.
	tableSnapshot   table = 's' // number, hash, index → a part of the snapshot of the block's cache
	tableUnfinished table = 'U' // → the checkpoint whose parts are being written
)

// blockTables hold a block.
var blockTables = []table{tableHeader, tableBody, tableWitness, tableWitnessFile, tableRedeployed, tableReceipts, tableAccessList, tableOwn}

func (t table) key() []byte                 { return []byte{byte(t)} }
func (t table) byNumber(n uint64) []byte    { return binary.BigEndian.AppendUint64(t.key(), n) }
func (t table) byHash(h common.Hash) []byte { return append(t.key(), h[:]...) }
func (t table) byRef(r blockid.Ref) []byte  { return append(t.byNumber(r.Number), r.Hash[:]...) }

// Store is an open data directory. It is safe for concurrent use.
type Store struct {
	dir   string
	files storage.Storage
	db    *leveldb.DB
	log   *slog.Logger

	first uint64 // the number of the genesis block, which on a fork is not 0; set before the store is shared

	progress progress
	lost     *loss // what Open found to be gone, or nil

	mu          sync.RWMutex
	chain       extent
	checkpoints []blockid.Ref // oldest first
	side        map[blockid.Ref]sideBlock

	generation atomic.Uint64  // chain's, for those who do not hold mu
	freeing    sync.WaitGroup // the files that are being deleted

	// waiting has the hashes in tableWaiting. It saves a read of the database for
	// each transaction of each block.
	waiting sync.Map

	beforeWrite atomic.Pointer[func() error]

	writingWitness sync.Mutex // see putWitness
	lostWitnesses  sync.Map   // the paths that the log has told of

	failOnce sync.Once
	failed   chan struct{}
	err      error
}

func (s *Store) load() {
	s.chain, _ = read[extent](s, tableChain.key())
	for key := range s.scan(util.BytesPrefix(tableCanonical.key())) {
		if len(key) == 1+8 {
			s.first = binary.BigEndian.Uint64(key[1:])
		}
		break
	}
	s.generation.Store(s.chain.Generation)
	s.progress.setHead(s.chain.Head.Number)
	for ref := range s.refs(tableCheckpoint, util.BytesPrefix(tableCheckpoint.key())) {
		s.checkpoints = append(s.checkpoints, ref)
	}
	s.loadSide()
	s.loadWaiting()
}

// Close releases the data directory.
func (s *Store) Close() error {
	s.awaitWitness()
	s.freeing.Wait()
	err := errors.Join(s.db.Close(), s.files.Close())
	if s.progress.file != nil {
		err = errors.Join(err, s.progress.file.Close())
	}
	return err
}

// Failed is closed when the store has failed.
func (s *Store) Failed() <-chan struct{} { return s.failed }

// Err returns why the store has failed, or nil.
func (s *Store) Err() error {
	select {
	case <-s.failed:
		return s.err
	default:
		return nil
	}
}

func (s *Store) fail(err error) {
	s.failOnce.Do(func() {
		s.err = explain(s.dir, err)
		close(s.failed)
	})
}

// check fails the store if err is not nil, and returns Err.
func (s *Store) check(err error) error {
	if err != nil {
		s.fail(err)
	}
	return s.Err()
}

func (s *Store) get(key []byte) []byte {
	value, err := s.db.Get(key, nil)
	if err != nil {
		if !errors.Is(err, leveldb.ErrNotFound) {
			s.fail(err)
		}
		return nil
	}
	return value
}

func read[T any](s *Store, key []byte) (value T, found bool) {
	data := s.get(key)
	if len(data) == 0 {
		return value, false
	}
	if err := rlp.DecodeBytes(data, &value); err != nil {
		s.fail(damagef("record %x: %w", key, err))
		return value, false
	}
	return value, true
}

func put[T any](s *Store, batch *leveldb.Batch, key []byte, value T) {
	data, err := rlp.EncodeToBytes(value)
	if err != nil {
		s.fail(err)
	}
	batch.Put(key, data)
}

// refs yields the blocks that a table has records of, oldest first.
func (s *Store) refs(t table, keys *util.Range) iter.Seq[blockid.Ref] {
	return func(yield func(blockid.Ref) bool) {
		for key := range s.scan(keys) {
			if len(key) != 1+8+common.HashLength {
				s.fail(damagef("key %x in table %c", key, t))
				return
			}
			if !yield(blockid.Ref{Number: binary.BigEndian.Uint64(key[1:]), Hash: common.Hash(key[9:])}) {
				return
			}
		}
	}
}

// scan yields keys and values that are valid until the next.
func (s *Store) scan(keys *util.Range) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		records := s.db.NewIterator(keys, &opt.ReadOptions{DontFillCache: true})
		defer records.Release()
		for records.Next() && yield(records.Key(), records.Value()) {
		}
		if err := records.Error(); err != nil {
			s.fail(err)
		}
	}
}

// BeforeEachWrite sets a function that is called before each change to the
// database or to a named file. Its error fails the store, and so leaves the
// directory as a process would that was killed at that moment.
func (s *Store) BeforeEachWrite(hook func() error) { s.beforeWrite.Store(&hook) }

// mayWrite returns Err, once the hook has had its say.
func (s *Store) mayWrite() error {
	if hook := s.beforeWrite.Load(); hook != nil && s.Err() == nil {
		return s.check((*hook)())
	}
	return s.Err()
}

// write hands a batch to the operating system, which is enough to outlive the
// process. With sync it also outlives the machine.
func (s *Store) write(batch *leveldb.Batch, sync bool) error {
	if s.mayWrite() != nil || s.check(s.db.Write(batch, &opt.WriteOptions{Sync: sync})) != nil {
		return s.Err()
	}
	return s.check(s.progress.save())
}
