package rpcapi

import (
	"encoding/json"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// The shapes of answers. go-ethereum keeps its own in an internal package.

type headerJSON struct {
	Number           *hexutil.Big     `json:"number"`
	Hash             common.Hash      `json:"hash"`
	ParentHash       common.Hash      `json:"parentHash"`
	Timestamp        hexutil.Uint64   `json:"timestamp"`
	Miner            common.Address   `json:"miner"`
	StateRoot        common.Hash      `json:"stateRoot"`
	TransactionsRoot common.Hash      `json:"transactionsRoot"`
	ReceiptsRoot     common.Hash      `json:"receiptsRoot"`
	LogsBloom        types.Bloom      `json:"logsBloom"`
	GasLimit         hexutil.Uint64   `json:"gasLimit"`
	GasUsed          hexutil.Uint64   `json:"gasUsed"`
	ExtraData        hexutil.Bytes    `json:"extraData"`
	MixHash          common.Hash      `json:"mixHash"`
	Nonce            types.BlockNonce `json:"nonce"`
	Difficulty       *hexutil.Big     `json:"difficulty"`
	UnclesHash       common.Hash      `json:"sha3Uncles"`
	BaseFee          *hexutil.Big     `json:"baseFeePerGas,omitzero"`
	WithdrawalsRoot  *common.Hash     `json:"withdrawalsRoot,omitzero"`
	BlobGasUsed      *hexutil.Uint64  `json:"blobGasUsed,omitzero"`
	ExcessBlobGas    *hexutil.Uint64  `json:"excessBlobGas,omitzero"`
	BeaconRoot       *common.Hash     `json:"parentBeaconBlockRoot,omitzero"`
	RequestsHash     *common.Hash     `json:"requestsHash,omitzero"`
	AccessListHash   *common.Hash     `json:"blockAccessListHash,omitzero"`
	SlotNumber       *hexutil.Uint64  `json:"slotNumber,omitzero"`
}

func newHeaderJSON(h *types.Header) *headerJSON {
	if h == nil {
		return nil
	}
	return &headerJSON{
		Number:           (*hexutil.Big)(h.Number),
		Hash:             h.Hash(),
		ParentHash:       h.ParentHash,
		Timestamp:        hexutil.Uint64(h.Time),
		Miner:            h.Coinbase,
		StateRoot:        h.Root,
		TransactionsRoot: h.TxHash,
		ReceiptsRoot:     h.ReceiptHash,
		LogsBloom:        h.Bloom,
		GasLimit:         hexutil.Uint64(h.GasLimit),
		GasUsed:          hexutil.Uint64(h.GasUsed),
		ExtraData:        h.Extra,
		MixHash:          h.MixDigest,
		Nonce:            h.Nonce,
		Difficulty:       (*hexutil.Big)(h.Difficulty),
		UnclesHash:       h.UncleHash,
		BaseFee:          (*hexutil.Big)(h.BaseFee),
		WithdrawalsRoot:  h.WithdrawalsHash,
		BlobGasUsed:      (*hexutil.Uint64)(h.BlobGasUsed),
		ExcessBlobGas:    (*hexutil.Uint64)(h.ExcessBlobGas),
		BeaconRoot:       h.ParentBeaconRoot,
		RequestsHash:     h.RequestsHash,
		AccessListHash:   h.BlockAccessListHash,
		SlotNumber:       (*hexutil.Uint64)(h.SlotNumber),
	}
}

type blockJSON struct {
	*headerJSON
	Size         hexutil.Uint64    `json:"size"`
	Transactions *transactionList  `json:"transactions,omitzero"` // an uncle has none
	Uncles       []common.Hash     `json:"uncles"`
	Withdrawals  types.Withdrawals `json:"withdrawals,omitzero"`
}

func newBlockJSON(config *params.ChainConfig, block *types.Block, full bool) *blockJSON {
	uncles := make([]common.Hash, len(block.Uncles()))
	for i, uncle := range block.Uncles() {
		uncles[i] = uncle.Hash()
	}
	txs := &transactionList{config: config, block: block, full: full}
	return &blockJSON{newHeaderJSON(block.Header()), hexutil.Uint64(block.Size()), txs, uncles, block.Withdrawals()}
}

// transactionList is a block's transactions, in full or as hashes.
type transactionList struct {
	config  *params.ChainConfig
	block   *types.Block
	full    bool
	senders []common.Address // if the transactions are not signed
}

func (l transactionList) MarshalJSON() ([]byte, error) {
	txs := l.block.Transactions()
	if l.full {
		list := make([]*transactionJSON, len(txs))
		for i := range txs {
			list[i] = minedTransactionJSON(l.config, l.block, hexutil.Uint(i))
			if l.senders != nil {
				list[i].From = l.senders[i]
			}
		}
		return json.Marshal(list)
	}
	hashes := make([]common.Hash, len(txs))
	for i, tx := range txs {
		hashes[i] = tx.Hash()
	}
	return json.Marshal(hashes)
}

type transactionJSON struct {
	Hash           common.Hash                  `json:"hash"`
	Type           hexutil.Uint                 `json:"type"`
	ChainID        *hexutil.Big                 `json:"chainId,omitzero"`
	From           common.Address               `json:"from"`
	To             *common.Address              `json:"to"`
	Nonce          hexutil.Uint64               `json:"nonce"`
	Value          *hexutil.Big                 `json:"value"`
	Input          hexutil.Bytes                `json:"input"`
	Gas            hexutil.Uint64               `json:"gas"`
	GasPrice       *hexutil.Big                 `json:"gasPrice"`
	FeeCap         *hexutil.Big                 `json:"maxFeePerGas,omitzero"`
	TipCap         *hexutil.Big                 `json:"maxPriorityFeePerGas,omitzero"`
	BlobFeeCap     *hexutil.Big                 `json:"maxFeePerBlobGas,omitzero"`
	BlobHashes     []common.Hash                `json:"blobVersionedHashes,omitempty"`
	AccessList     types.AccessList             `json:"accessList,omitzero"`
	Authorizations []types.SetCodeAuthorization `json:"authorizationList,omitempty"`
	V              *hexutil.Big                 `json:"v"`
	R              *hexutil.Big                 `json:"r"`
	S              *hexutil.Big                 `json:"s"`
	YParity        *hexutil.Big                 `json:"yParity,omitzero"`

	// These are null while the transaction waits for a block.
	BlockHash      *common.Hash    `json:"blockHash"`
	BlockNumber    *hexutil.Big    `json:"blockNumber"`
	BlockTimestamp *hexutil.Uint64 `json:"blockTimestamp"`
	Index          *hexutil.Uint   `json:"transactionIndex"`
}

func pendingTransactionJSON(config *params.ChainConfig, tx *types.Transaction) *transactionJSON {
	v, r, s := tx.RawSignatureValues()
	out := &transactionJSON{
		Hash:           tx.Hash(),
		Type:           hexutil.Uint(tx.Type()),
		From:           sender(config, tx),
		To:             tx.To(),
		Nonce:          hexutil.Uint64(tx.Nonce()),
		Value:          (*hexutil.Big)(tx.Value()),
		Input:          tx.Data(),
		Gas:            hexutil.Uint64(tx.Gas()),
		GasPrice:       (*hexutil.Big)(tx.GasPrice()),
		BlobFeeCap:     (*hexutil.Big)(tx.BlobGasFeeCap()),
		BlobHashes:     tx.BlobHashes(),
		Authorizations: tx.SetCodeAuthorizations(),
		V:              (*hexutil.Big)(v),
		R:              (*hexutil.Big)(r),
		S:              (*hexutil.Big)(s),
	}
	if tx.Protected() && tx.ChainId().Sign() != 0 {
		out.ChainID = (*hexutil.Big)(tx.ChainId())
	}
	if tx.Type() >= types.AccessListTxType {
		out.AccessList = append(types.AccessList{}, tx.AccessList()...)
		out.YParity = out.V
	}
	if tx.Type() >= types.DynamicFeeTxType {
		out.FeeCap, out.TipCap = (*hexutil.Big)(tx.GasFeeCap()), (*hexutil.Big)(tx.GasTipCap())
	}
	return out
}

func minedTransactionJSON(config *params.ChainConfig, block *types.Block, index hexutil.Uint) *transactionJSON {
	tx := block.Transactions()[index]
	out := pendingTransactionJSON(config, tx)
	out.BlockHash = new(block.Hash())
	out.BlockNumber = (*hexutil.Big)(block.Number())
	out.BlockTimestamp = new(hexutil.Uint64(block.Time()))
	out.Index = &index
	if baseFee := block.BaseFee(); baseFee != nil {
		out.GasPrice = (*hexutil.Big)(gasPrice(baseFee, tx.GasTipCap(), tx.GasFeeCap()))
	}
	return out
}

// gasPrice is what a transaction pays for a unit of gas under EIP-1559.
func gasPrice(baseFee, tipCap, feeCap *big.Int) *big.Int {
	if price := new(big.Int).Add(baseFee, tipCap); price.Cmp(feeCap) < 0 {
		return price
	}
	return feeCap
}

func sender(config *params.ChainConfig, tx *types.Transaction) common.Address {
	from, _ := types.Sender(types.LatestSigner(config), tx) // the node checked the signature before it kept tx
	return from
}

type receiptJSON struct {
	Hash              common.Hash     `json:"transactionHash"`
	Index             hexutil.Uint    `json:"transactionIndex"`
	BlockHash         common.Hash     `json:"blockHash"`
	BlockNumber       *hexutil.Big    `json:"blockNumber"`
	Type              hexutil.Uint    `json:"type"`
	From              common.Address  `json:"from"`
	To                *common.Address `json:"to"`
	Status            *hexutil.Uint64 `json:"status,omitzero"`
	Root              hexutil.Bytes   `json:"root,omitempty"` // in its place before Byzantium
	ContractAddress   *common.Address `json:"contractAddress"`
	GasUsed           hexutil.Uint64  `json:"gasUsed"`
	CumulativeGasUsed hexutil.Uint64  `json:"cumulativeGasUsed"`
	EffectiveGasPrice *hexutil.Big    `json:"effectiveGasPrice"`
	BlobGasUsed       hexutil.Uint64  `json:"blobGasUsed,omitzero"`
	BlobGasPrice      *hexutil.Big    `json:"blobGasPrice,omitzero"`
	Logs              []*types.Log    `json:"logs"`
	LogsBloom         types.Bloom     `json:"logsBloom"`
}

func newReceiptJSON(config *params.ChainConfig, tx *types.Transaction, r *types.Receipt) *receiptJSON {
	out := &receiptJSON{
		Hash:              r.TxHash,
		Index:             hexutil.Uint(r.TransactionIndex),
		BlockHash:         r.BlockHash,
		BlockNumber:       (*hexutil.Big)(r.BlockNumber),
		Type:              hexutil.Uint(r.Type),
		From:              sender(config, tx),
		To:                tx.To(),
		Root:              r.PostState,
		GasUsed:           hexutil.Uint64(r.GasUsed),
		CumulativeGasUsed: hexutil.Uint64(r.CumulativeGasUsed),
		EffectiveGasPrice: (*hexutil.Big)(r.EffectiveGasPrice),
		BlobGasUsed:       hexutil.Uint64(r.BlobGasUsed),
		BlobGasPrice:      (*hexutil.Big)(r.BlobGasPrice),
		Logs:              r.Logs,
		LogsBloom:         r.Bloom,
	}
	if len(r.PostState) == 0 {
		out.Status = new(hexutil.Uint64(r.Status))
	}
	if tx.To() == nil {
		out.ContractAddress = &r.ContractAddress
	}
	return out
}
