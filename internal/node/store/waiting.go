package store

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"
)

func (s *Store) loadWaiting() {
	for key := range s.scan(util.BytesPrefix(tableWaiting.key())) {
		s.waiting.Store(common.BytesToHash(key[1:]), nil)
	}
}

// markWaiting and unmarkWaiting change the table and its copy in memory alike.
func (s *Store) markWaiting(batch *leveldb.Batch, tx *types.Transaction) {
	s.waiting.Store(tx.Hash(), nil)
	put(s, batch, tableWaiting.byHash(tx.Hash()), tx)
}

func (s *Store) unmarkWaiting(batch *leveldb.Batch, hash common.Hash) (waited bool) {
	batch.Delete(tableWaiting.byHash(hash))
	_, waited = s.waiting.LoadAndDelete(hash)
	return waited
}

// PutWaiting stores a transaction until SetHead sees it in a block. When it
// returns, the transaction is on the disk.
func (s *Store) PutWaiting(tx *types.Transaction) error {
	batch := new(leveldb.Batch)
	s.markWaiting(batch, tx)
	return s.write(batch, true)
}

// DropWaiting deletes transactions that were found useless at a head. It does
// nothing, and returns false, if the head has moved since: they may have been
// returned in the meantime.
func (s *Store) DropWaiting(head common.Hash, txs ...common.Hash) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.chain.Head.Hash != head {
		return false
	}
	batch := new(leveldb.Batch)
	for _, hash := range txs {
		s.unmarkWaiting(batch, hash)
	}
	return s.write(batch, false) == nil
}

// Waiting returns the stored transactions that wait for a block.
func (s *Store) Waiting() (txs types.Transactions) {
	for key, value := range s.scan(util.BytesPrefix(tableWaiting.key())) {
		tx := new(types.Transaction)
		if err := rlp.DecodeBytes(value, tx); err != nil {
			s.fail(damagef("record %x: %w", key, err))
			return nil
		}
		txs = append(txs, tx)
	}
	return txs
}
