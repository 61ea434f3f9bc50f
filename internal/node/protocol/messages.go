package protocol

import (
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// Role is what a node holds and does.
type Role string

// The roles.
const (
	Producer  Role = "producer"
	Provider  Role = "provider"
	Shallow   Role = "shallow"
	Stateless Role = "stateless"
)

// Check returns an error unless r is one of the roles.
func (r Role) Check() error {
	if r != Producer && r != Provider && r != Shallow && r != Stateless {
		return fmt.Errorf("unknown role %.20q: want producer, provider, shallow or stateless", string(r))
	}
	return nil
}

// Needs returns the witness that a node of this role validates from.
func (r Role) Needs() WitnessKind {
	switch r {
	case Shallow:
		return Stripped
	case Stateless:
		return Full
	default:
		return NoWitness
	}
}

// WitnessKind says how much a witness holds.
type WitnessKind uint8

// The kinds, each of which will do for those before it.
const (
	NoWitness WitnessKind = iota
	Stripped              // what the parent's cache lacks
	Full                  // all that the block needs
)

// Witness is a block's witness, before it is encoded for a peer.
type Witness struct {
	spool.Witness
	Redeployed [][]byte // as in chain.Result
}

// For returns the witness as a version carries it, whole. The error is a spool's.
func (w *Witness) For(version Version) ([]byte, error) {
	whole, err := spool.Whole(w.Witness)
	switch {
	case err != nil:
		return nil, err
	case version != Version1:
		return whole.EncodeCompact(), nil
	}
	return (&proof.Witness{Headers: whole.Headers, Codes: slices.Concat(whole.Codes, w.Redeployed), Nodes: whole.Nodes}).Encode(), nil
}

// Hello is the first message in both directions.
type Hello struct {
	Role  Role
	Terms genesis.Terms
	Head  blockid.Ref

	// From Version2 on.
	Forks      genesis.Terms `rlp:"optional"` // each fork's time, and the blob schedule
	Milestones Milestones    `rlp:"optional"`
}

// in returns the Hello as a version has it.
func (h Hello) in(version Version) Hello {
	if version != Version1 {
		return h
	}
	// To its peers, a provider is a producer that never wins a slot.
	if h.Role == Provider {
		h.Role = Producer
	}
	return Hello{Role: h.Role, Terms: h.Terms, Head: h.Head}
}

// Milestones are the blocks that a node tells its peers of, besides its head.
// All are zero for a peer of Version1.
type Milestones struct {
	// Origin is the block at which the node's caches began empty; number 0 is
	// the genesis. Nodes with one origin have the same cache for the same block, so
	// comparing origins tells whether stripped witnesses will fit.
	Origin blockid.Ref
	// Safe and Finalized are zero if the node knows of no such block.
	Safe, Finalized blockid.Ref
}

// Block is a block on its way. Body and witness stay encoded, so that nothing
// is spent on them before the seal has been checked.
type Block struct {
	Sealed  blockid.Sealed
	Body    []byte
	Witness []byte // as Witness.For gives it; empty if the sender has none, or it is too large

	// AccessList is the block's, in RLP. It is empty before Amsterdam and before
	// Version3, and may be if the sender has none or it is too large.
	AccessList []byte `rlp:"optional"`
}

// in returns the block as a version has it, with no access list that would take it past a limit.
func (b Block) in(version Version, limit int) *Block {
	if version < Version3 || b.Size() > limit || len(b.AccessList) == 0 {
		b.AccessList = nil
	}
	return &b
}

// Size returns about how many bytes the block takes.
func (b *Block) Size() int {
	const headerAndSeal = 1 << 10
	return headerAndSeal + len(b.Sealed.Header.Extra) + len(b.Body) + len(b.Witness) + len(b.AccessList)
}

// Transactions counts the body's transactions without decoding them. Of a
// malformed body it counts those that a decoder would get to.
func (b *Block) Transactions() int {
	fields, _, _ := rlp.SplitList(b.Body)
	txs, _, _ := rlp.SplitList(fields)
	count, _ := rlp.CountValues(txs)
	return count
}

// Transaction is a transaction on its way, with state that it reads at a recent
// block. There is none if the receiver needs none: it has the full state, or
// its cache of that block holds it all.
type Transaction struct {
	Encoded []byte // as eth_sendRawTransaction takes it
	Block   common.Hash
	// Proof proves the sender's account. It is all that Version1 carries.
	Proof [][]byte
	// Witness is compact, and proves the sender's account and perhaps more. It is
	// all that Version2 carries, and is made from Proof if it is empty.
	Witness []byte `rlp:"-"`
}

// Open returns the state that came with a transaction, in either version. The
// limit and the errors are those of proof.OpenWitness.
func (tx *Transaction) Open(limit int) (*proof.Witness, proof.Source, error) {
	if len(tx.Witness) > 0 {
		return proof.OpenWitness(tx.Witness, limit)
	}
	witness := &proof.Witness{Nodes: tx.Proof}
	return witness, witness.Index(), nil
}

// witnessed is a Transaction in Version2.
type witnessed struct {
	Encoded []byte
	Block   common.Hash
	Witness []byte
}

func encodeTransactions(txs []Transaction, version Version) []byte {
	if version == Version1 {
		return encode(txs)
	}
	list := make([]witnessed, len(txs))
	for i, tx := range txs {
		if len(tx.Witness) == 0 && len(tx.Proof) > 0 {
			tx.Witness = (&proof.Witness{Nodes: tx.Proof}).EncodeCompact()
		}
		list[i] = witnessed{tx.Encoded, tx.Block, tx.Witness}
	}
	return encode(list)
}

func decodeTransactions(data []byte, version Version) ([]Transaction, error) {
	if version == Version1 {
		return decodeList[Transaction](data, MaxTransactions)
	}
	list, err := decodeList[witnessed](data, MaxTransactions)
	txs := make([]Transaction, len(list))
	for i, tx := range list {
		txs[i] = Transaction{Encoded: tx.Encoded, Block: tx.Block, Witness: tx.Witness}
	}
	return txs, err
}
