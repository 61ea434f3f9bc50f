package store

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb"

	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// PutBlock stores a validated block, of any branch, with its encoded witness.
func (s *Store) PutBlock(block *types.Block, seal consensus.Seal, witness []byte, receipts types.Receipts) error {
	ref := consensus.Ref{Number: block.NumberU64(), Hash: block.Hash()}
	stored := make([]*types.ReceiptForStorage, len(receipts))
	for i, receipt := range receipts {
		stored[i] = (*types.ReceiptForStorage)(receipt)
	}
	batch := new(leveldb.Batch)
	put(s, batch, tableNumber.byHash(ref.Hash), ref.Number)
	put(s, batch, tableHeader.byRef(ref), consensus.Sealed{Header: block.Header(), Seal: seal})
	put(s, batch, tableBody.byRef(ref), block.Body())
	put(s, batch, tableReceipts.byRef(ref), stored)
	batch.Put(tableWitness.byRef(ref), witness)
	return s.write(batch, false)
}

// Find returns the name of a stored block.
func (s *Store) Find(hash common.Hash) (consensus.Ref, bool) {
	number, found := read[uint64](s, tableNumber.byHash(hash))
	return consensus.Ref{Number: number, Hash: hash}, found
}

// Header returns a block's header and seal. The genesis block's seal is zero.
func (s *Store) Header(ref consensus.Ref) (consensus.Sealed, bool) {
	return read[consensus.Sealed](s, tableHeader.byRef(ref))
}

// Block returns a block, or nil.
func (s *Store) Block(ref consensus.Ref) *types.Block {
	sealed, hasHeader := s.Header(ref)
	body, hasBody := read[types.Body](s, tableBody.byRef(ref))
	if !hasHeader || !hasBody {
		return nil
	}
	return types.NewBlockWithHeader(sealed.Header).WithBody(body)
}

// Body returns a block's encoded body, or nil.
func (s *Store) Body(ref consensus.Ref) []byte { return s.get(tableBody.byRef(ref)) }

// Witness returns a block's encoded witness, or nil.
func (s *Store) Witness(ref consensus.Ref) []byte { return s.get(tableWitness.byRef(ref)) }

// Receipts returns a block's receipts, or nil. They have status, cumulative gas
// and logs, and nothing that can be derived from the block.
func (s *Store) Receipts(ref consensus.Ref) types.Receipts {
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

func (s *Store) transactions(ref consensus.Ref) types.Transactions {
	body, _ := read[types.Body](s, tableBody.byRef(ref))
	return body.Transactions
}
