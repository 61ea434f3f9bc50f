package execution

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
)

// Verify checks all that the header says of a finished block but the state root,
// and completes the receipts. It does not use the store, so the root can be
// computed meanwhile. The hashes are those of the block and its transactions.
func (b *Block) Verify(hash common.Hash, txHashes []common.Hash) error {
	header := b.header
	if used := b.gas.Used(); used != header.GasUsed {
		return fmt.Errorf("invalid gas used (remote: %d local: %d)", header.GasUsed, used)
	}
	bloom, root := b.digestReceipts()
	if bloom != header.Bloom {
		return fmt.Errorf("invalid bloom (remote: %x  local: %x)", header.Bloom, bloom)
	}
	if root != header.ReceiptHash {
		return fmt.Errorf("invalid receipt root hash (remote: %x local: %x)", header.ReceiptHash, root)
	}
	if header.RequestsHash == nil && b.requests != nil {
		return errors.New("block has requests before prague fork")
	}
	if header.RequestsHash != nil {
		if requests := types.CalcRequestsHash(b.requests); requests != *header.RequestsHash {
			return fmt.Errorf("invalid requests hash (remote: %x local: %x)", *header.RequestsHash, requests)
		}
	}
	b.locateReceipts(hash, txHashes)
	if b.evm.GetRules().IsAmsterdam {
		return b.verifyAccessList()
	}
	return nil
}

func (b *Block) verifyAccessList() error {
	stated := b.header.BlockAccessListHash
	if stated == nil {
		return errors.New("block access list hash not set in header")
	}
	if b.state.step != nil { // every step has confirmed it, and the body's check covers its hash
		b.verifiedList = b.state.step.list
		return nil
	}
	list := b.accessList.ToEncodingObj()
	if hash := list.Hash(); hash != *stated {
		return fmt.Errorf("access list hash mismatch, local: %x, remote: %x", hash, *stated)
	}
	if err := list.Validate(b.header.GasLimit, len(b.txs)); err != nil {
		return fmt.Errorf("invalid block access list: %w", err)
	}
	b.verifiedList = list
	return nil
}

// AccessList returns the access list of a verified block, or nil before Amsterdam.
func (b *Block) AccessList() *bal.BlockAccessList { return b.verifiedList }

// Requests returns the requests of a finished block, or nil before Prague.
func (b *Block) Requests() [][]byte { return b.requests }

// Assemble returns a finished block with every field that execution determines,
// and completes the receipts. If the store lacks a node for the root, it can be
// called again once that is there.
func (b *Block) Assemble() (*types.Block, error) {
	header, rules := types.CopyHeader(b.header), b.evm.GetRules()
	var err error
	if header.Root, err = b.state.store.Root(); err != nil {
		return nil, &StoreError{err}
	}
	txHashes := make([]common.Hash, len(b.txs))
	header.GasUsed, header.UncleHash, header.TxHash = b.gas.Used(), types.CalcUncleHash(b.body.Uncles), listRoot(b.txs, txHashes)
	header.Bloom, header.ReceiptHash = b.digestReceipts()
	if b.body.Withdrawals != nil {
		header.WithdrawalsHash = new(listRoot(types.Withdrawals(b.body.Withdrawals), nil))
	}
	if rules.IsCancun {
		header.BlobGasUsed = new(uint64)
		for _, tx := range b.txs {
			*header.BlobGasUsed += tx.BlobGas()
		}
	}
	if b.requests != nil {
		header.RequestsHash = new(types.CalcRequestsHash(b.requests))
	}
	var block *types.Block
	if rules.IsAmsterdam {
		list := b.accessList.ToEncodingObj()
		header.BlockAccessListHash = new(list.Hash())
		block = types.NewBlockWithHeader(header).WithBody(b.body).WithAccessListUnsafe(list)
	} else {
		block = types.NewBlockWithHeader(header).WithBody(b.body)
	}
	b.locateReceipts(block.Hash(), txHashes)
	return block, nil
}

// locateReceipts tells receipts and logs which block and transaction they are of.
func (b *Block) locateReceipts(hash common.Hash, txHashes []common.Hash) {
	number := b.header.Number.Uint64()
	for i, receipt := range b.receipts {
		receipt.BlockHash, receipt.TxHash = hash, txHashes[i]
		for _, log := range receipt.Logs {
			log.BlockNumber, log.BlockHash, log.BlockTimestamp, log.TxHash = number, hash, b.header.Time, txHashes[i]
		}
	}
}
