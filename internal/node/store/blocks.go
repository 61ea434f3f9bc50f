package store

import (
	"bytes"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/node/blockid"
)

// PutBlock stores a validated block, of any branch, with its witness in the
// plain format, and the code that chain.Result gives as Redeployed. A witness that
// is too large for memory is nil here, and follows by PutLargeWitness.
func (s *Store) PutBlock(block *types.Block, seal blockid.Seal, witness []byte, receipts types.Receipts, redeployed ...[]byte) error {
	ref, batch := blockid.Of(block.Header()), s.blockRecords(block, seal, receipts, redeployed)
	_, again := s.Find(ref.Hash)
	if ref.Number > s.first {
		s.mu.Lock()
		s.markUnlessCanonical(batch, ref, sideBlock{block.ParentHash(), uint64(len(batch.Dump()) + len(witness))})
		s.mu.Unlock()
	}
	if err := s.write(batch, false); err != nil {
		return err
	}
	// Writing a file over itself would leave it torn for a moment.
	if witness != nil && (!again || !bytes.Equal(s.Witness(ref), witness)) {
		s.putWitness(ref, witness)
	}
	return nil
}

// blockRecords returns all records of a block but its witness's.
func (s *Store) blockRecords(block *types.Block, seal blockid.Seal, receipts types.Receipts, redeployed [][]byte) *leveldb.Batch {
	ref := blockid.Ref{Number: block.NumberU64(), Hash: block.Hash()}
	stored := make([]*types.ReceiptForStorage, len(receipts))
	for i, receipt := range receipts {
		stored[i] = (*types.ReceiptForStorage)(receipt)
	}
	batch := new(leveldb.Batch)
	put(s, batch, tableNumber.byHash(ref.Hash), ref.Number)
	put(s, batch, tableHeader.byRef(ref), blockid.Sealed{Header: block.Header(), Seal: seal})
	put(s, batch, tableBody.byRef(ref), block.Body())
	put(s, batch, tableReceipts.byRef(ref), stored)
	if list := block.AccessList(); list != nil {
		put(s, batch, tableAccessList.byRef(ref), list)
	}
	if len(redeployed) > 0 {
		put(s, batch, tableRedeployed.byRef(ref), redeployed)
	}
	return batch
}

// deleteBlock needs s.mu.
func (s *Store) deleteBlock(batch *leveldb.Batch, ref blockid.Ref) {
	s.removeWitnessFile(ref)
	s.unmarkSide(batch, ref)
	batch.Delete(tableNumber.byHash(ref.Hash))
	for _, t := range blockTables {
		batch.Delete(t.byRef(ref))
	}
}

// Find returns the name of a stored block.
func (s *Store) Find(hash common.Hash) (blockid.Ref, bool) {
	number, found := read[uint64](s, tableNumber.byHash(hash))
	return blockid.Ref{Number: number, Hash: hash}, found
}

// Header returns a block's header and seal. The genesis block's seal is zero.
func (s *Store) Header(ref blockid.Ref) (blockid.Sealed, bool) {
	return read[blockid.Sealed](s, tableHeader.byRef(ref))
}

// Block returns a block, with its access list if that is kept, or nil.
func (s *Store) Block(ref blockid.Ref) *types.Block {
	block := s.BlockWithoutList(ref)
	if block == nil || block.BlockAccessListHash() == nil {
		return block
	}
	return accesslist.Attach(block, s.AccessList(ref))
}

// BlockWithoutList is Block for a caller that does not validate it.
func (s *Store) BlockWithoutList(ref blockid.Ref) *types.Block {
	sealed, hasHeader := s.Header(ref)
	body, hasBody := read[types.Body](s, tableBody.byRef(ref))
	if !hasHeader || !hasBody {
		return nil
	}
	return types.NewBlockWithHeader(sealed.Header).WithBody(body)
}

// Body returns a block's encoded body, or nil.
func (s *Store) Body(ref blockid.Ref) []byte { return s.get(tableBody.byRef(ref)) }

// AccessList returns a block's access list in RLP, or nil. A block before Amsterdam
// has none, and format 2 kept none.
func (s *Store) AccessList(ref blockid.Ref) []byte { return s.get(tableAccessList.byRef(ref)) }

// PutAccessList adds a stored block's access list.
func (s *Store) PutAccessList(ref blockid.Ref, list *bal.BlockAccessList) error {
	batch := new(leveldb.Batch)
	put(s, batch, tableAccessList.byRef(ref), list)
	return s.write(batch, false)
}

// Redeployed returns the code that was stored beside a block's witness.
func (s *Store) Redeployed(ref blockid.Ref) [][]byte {
	codes, _ := read[[][]byte](s, tableRedeployed.byRef(ref))
	return codes
}

// Receipts returns a block's receipts, or nil. They have status, cumulative gas
// and logs, and nothing that can be derived from the block.
func (s *Store) Receipts(ref blockid.Ref) types.Receipts {
	stored, found := read[[]*types.ReceiptForStorage](s, tableReceipts.byRef(ref))
	if !found {
		return nil
	}
	receipts := make(types.Receipts, len(stored))
	for i, receipt := range stored {
		receipts[i] = (*types.Receipt)(receipt)
	}
	return receipts
}

func (s *Store) transactions(ref blockid.Ref) types.Transactions {
	body, _ := read[types.Body](s, tableBody.byRef(ref))
	return body.Transactions
}
