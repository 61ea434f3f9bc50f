package oracle

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/statecache"
)

// database puts a batch under go-ethereum's StateDB, as its state.Database and
// its state.Reader. The StateDB never reads a key that it has written, so the
// batch's values are still the parent's whenever it asks.
type database struct {
	batch *statecache.Batch
	gaps  *gaps
	// mu guards the batch while the StateDB updates storage tries, which is
	// the only time that it uses several goroutines.
	mu sync.Mutex
}

func (db *database) Type() state.DatabaseType { return state.TypeMPT }

func (db *database) Reader(common.Hash) (state.Reader, error) { return db, nil }

func (db *database) OpenTrie(common.Hash) (state.Trie, error) { return &accountTrie{db: db}, nil }

func (db *database) OpenStorageTrie(_ common.Hash, addr common.Address, root common.Hash, _ state.Trie) (state.Trie, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	return &storageTrie{db: db, addr: addr}, db.wipeIfEmpty(addr, root)
}

// wipeIfEmpty follows an account that was destroyed and created again. The
// StateDB tells of that in no other way than by showing it with empty storage.
func (db *database) wipeIfEmpty(addr common.Address, storageRoot common.Hash) error {
	if storageRoot != types.EmptyRootHash {
		return nil
	}
	return db.gaps.note(db.batch.WipeStorage(addr))
}

func (db *database) Account(addr common.Address) (*types.StateAccount, error) {
	account, err := db.batch.Account(addr)
	return account, db.gaps.note(err)
}

func (db *database) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	value, err := db.batch.Storage(addr, slot)
	return value, db.gaps.note(err)
}

func (db *database) Code(_ common.Address, hash common.Hash) []byte {
	code, err := db.batch.Code(hash)
	_ = db.gaps.note(err)
	return code
}

// CodeSize needs the whole code: nothing else proves its size.
func (db *database) CodeSize(addr common.Address, hash common.Hash) int {
	return len(db.Code(addr, hash))
}

// Validation never commits or iterates, which is what the rest is for.

func (db *database) Has(common.Address, common.Hash) bool {
	_ = db.gaps.note(unsupported("Has"))
	return false
}

func (db *database) Iteratee(common.Hash) (state.Iteratee, error) {
	return nil, db.gaps.note(unsupported("Iteratee"))
}

func (db *database) Commit(*state.StateUpdate) error { return db.gaps.note(unsupported("Commit")) }

func (db *database) TrieDB() *triedb.Database { return nil }

func unsupported(method string) error {
	return fmt.Errorf("go-ethereum called %s: %w", method, errors.ErrUnsupported)
}
