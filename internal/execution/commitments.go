package execution

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"

	"github.com/shallownode/shallownode/internal/keccak"
)

// Verify checks all that the header says of a finished block but the state root,
// and completes the receipts. It does not use the store, so the root can be
// computed meanwhile. The hashes are those of the block and its transactions.
func (b *Block) Verify(hash common.Hash, txHashes []common.Hash) error {
	header := b.header
	if used := b.gas.Used(); used != header.GasUsed {
		return fmt.Errorf("invalid gas used (remote: %d local: %d)", header.GasUsed, used)
	}
	if bloom := fillBlooms(b.receipts); bloom != header.Bloom {
		return fmt.Errorf("invalid bloom (remote: %x  local: %x)", header.Bloom, bloom)
	}
	if root := EncodeList(b.receipts).Root(); root != header.ReceiptHash {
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
	header.GasUsed, header.Bloom = b.gas.Used(), fillBlooms(b.receipts)
	header.UncleHash = types.CalcUncleHash(b.body.Uncles)
	txs := EncodeList(b.txs)
	header.TxHash, header.ReceiptHash = txs.Root(), EncodeList(b.receipts).Root()
	if b.body.Withdrawals != nil {
		header.WithdrawalsHash = new(EncodeList(types.Withdrawals(b.body.Withdrawals)).Root())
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
	b.locateReceipts(block.Hash(), txs.Hashes())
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

// fillBlooms gives each receipt its bloom, and returns the block's. The
// addresses and topics of all logs are hashed as one batch. Most repeat what the
// log before has in the same place, and those are hashed once.
func fillBlooms(receipts types.Receipts) (all types.Bloom) {
	type use struct{ receipt, input int }
	var inputs [][]byte
	var uses []use
	var latest [5]struct { // of the address, and of each topic
		bytes []byte
		use
	}
	add := func(receipt, place int, input []byte) {
		last := &latest[place%len(latest)]
		if !bytes.Equal(last.bytes, input) {
			last.bytes, last.input, inputs = input, len(inputs), append(inputs, input)
		} else if last.receipt == receipt {
			return
		}
		last.receipt = receipt
		uses = append(uses, last.use)
	}
	for r, receipt := range receipts {
		for _, log := range receipt.Logs {
			add(r, 0, log.Address[:])
			for i := range log.Topics {
				add(r, 1+i, log.Topics[i][:])
			}
		}
	}
	hashes := make([]common.Hash, len(inputs))
	keccak.SumAll(hashes, inputs)
	for _, u := range uses {
		addToBloom(&receipts[u.receipt].Bloom, &hashes[u.input])
		addToBloom(&all, &hashes[u.input])
	}
	return all
}

// addToBloom sets the bits that the first three pairs of a hash's bytes name.
// Bit 0 is the lowest of the bloom's last byte.
func addToBloom(bloom *types.Bloom, hash *common.Hash) {
	for i := 0; i < 6; i += 2 {
		bit := (int(hash[i])<<8 | int(hash[i+1])) % types.BloomBitLength
		bloom[types.BloomByteLength-1-bit/8] |= 1 << (bit % 8)
	}
}
