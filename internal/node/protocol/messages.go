// Package protocol is shallow/1, the subprotocol that nodes speak over
// go-ethereum's p2p: its messages, their limits, and one end of a connection.
// It checks the form of what arrives, never its truth.
package protocol

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/genesis"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// The capability that nodes offer.
const (
	Name    = "shallow"
	Version = 1
	Length  = codeReply + 1
)

const (
	codeHello = iota
	codeHead
	codeBlock
	codeTransactions
	codeGetBlocks
	codeGetWitness
	codeGetCheckpoint
	codeGetSnapshot
	codeGetProof
	codeGetCode
	codeReply
)

// Limits on what a message holds.
const (
	MaxLocator      = 128       // blocks named in GetBlocks
	MaxBlocks       = 64        // blocks in the answer to it
	MaxHeaders      = 256       // headers in each list of a Checkpoint
	MaxSlots        = 1024      // slots in GetProof
	MaxTransactions = 256       // transactions in one message
	MaxBlockBytes   = 10 << 20  // a Block that is pushed; a larger witness is left out and asked for
	MaxWitnessBytes = 64 << 20  // a witness that is asked for
	MaxSnapshot     = 256 << 20 // bytes of a snapshot

	// MaxTransactionsBytes is the size of a message of transactions.
	MaxTransactionsBytes = 1 << 20

	maxBlocksBytes     = 16 << 20
	maxCheckpointBytes = 1 << 20
	maxProofBytes      = 8 << 20
	maxProofNodes      = (MaxSlots + 1) * 65
	maxCodeBytes       = 1 << 20

	// partBytes is the size of every part of a reply but the last. Parts let a
	// reply be larger than a frame, and other messages pass it.
	partBytes = 1 << 20
)

// maxMessageBytes is checked before a message is decoded.
var maxMessageBytes = [Length]uint32{
	codeHello:         4 << 10,
	codeHead:          64,
	codeBlock:         MaxBlockBytes,
	codeTransactions:  MaxTransactionsBytes,
	codeGetBlocks:     8 << 10,
	codeGetWitness:    128,
	codeGetCheckpoint: 64,
	codeGetSnapshot:   128,
	codeGetProof:      64 << 10,
	codeGetCode:       64,
	codeReply:         partBytes + 64,
}

// Role is what a node holds and does.
type Role string

// The roles.
const (
	Producer  Role = "producer"
	Shallow   Role = "shallow"
	Stateless Role = "stateless"
)

// Check returns an error unless r is one of the roles.
func (r Role) Check() error {
	if r != Producer && r != Shallow && r != Stateless {
		return fmt.Errorf("unknown role %.20q: want producer, shallow or stateless", string(r))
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

// Hello is the first message in both directions.
type Hello struct {
	Role  Role
	Terms genesis.Terms
	Head  consensus.Ref
}

// Block is a block on its way. Body and witness stay encoded, so that nothing
// is spent on them before the seal has been checked.
type Block struct {
	Sealed  consensus.Sealed
	Body    []byte
	Witness []byte // empty if the sender has none, or it is too large
}

// checkHeaders refuses headers whose numbers are of absurd length.
func checkHeaders(headers ...*types.Header) error {
	for _, header := range headers {
		if err := header.SanityCheck(); err != nil {
			return Faultf("malformed header: %w", err)
		}
	}
	return nil
}

// Size returns about how many bytes the block takes.
func (b *Block) Size() int {
	const headerAndSeal = 1 << 10
	return headerAndSeal + len(b.Sealed.Header.Extra) + len(b.Body) + len(b.Witness)
}

// Transactions counts the body's transactions without decoding them. Of a
// malformed body it counts those that a decoder would get to.
func (b *Block) Transactions() int {
	fields, _, _ := rlp.SplitList(b.Body)
	txs, _, _ := rlp.SplitList(fields)
	count, _ := rlp.CountValues(txs)
	return count
}

// Transaction is a transaction on its way, with a proof of its sender's account
// at a recent block. The proof is empty if the receiver needs none: it is a
// producer, or its cache of that block holds the account.
type Transaction struct {
	Encoded []byte // as eth_sendRawTransaction takes it
	Block   common.Hash
	Proof   [][]byte
}

// GetBlocks asks for the blocks that follow the first of After that is on the
// peer's chain and whose child it keeps.
type GetBlocks struct {
	After   []consensus.Ref
	Witness WitnessKind
}

// GetWitness asks for one block's witness.
type GetWitness struct {
	Block consensus.Ref
	Kind  WitnessKind
}

// Checkpoint offers a block from which a node can start. It is empty if the
// peer has none that a majority of the producers has built on.
type Checkpoint struct {
	Headers     []*types.Header    // the block's and its ancestors', newest first
	Descendants []consensus.Sealed // oldest first
}

// GetProof asks for the trie nodes that prove an account and some of its slots.
type GetProof struct {
	Block   common.Hash
	Account common.Address
	Slots   []common.Hash
}

type request struct {
	ID   uint64
	Body rlp.RawValue
}

// reply is a part of the answer to a request. No data at all means that the
// peer does not have what was asked for.
type reply struct {
	ID   uint64
	More bool
	Data []byte
}

// Fault is an error that an honest peer does not cause.
type Fault struct{ error }

func (f *Fault) Unwrap() error { return f.error }

// Faultf returns a *Fault, formatted as by fmt.Errorf.
func Faultf(format string, args ...any) error { return &Fault{fmt.Errorf(format, args...)} }

// IsFault reports whether err is or wraps a *Fault.
func IsFault(err error) bool {
	_, ok := errors.AsType[*Fault](err)
	return ok
}

func decode[T any](data []byte) (value T, err error) {
	if err := rlp.DecodeBytes(data, &value); err != nil {
		return value, Faultf("malformed message: %w", err)
	}
	return value, nil
}

// decodeList counts a list's items before it makes room for them.
func decodeList[T any](data []byte, limit int) ([]T, error) {
	content, _, err := rlp.SplitList(data)
	if err != nil {
		return nil, Faultf("malformed message: %w", err)
	}
	if count, _ := rlp.CountValues(content); count > limit {
		return nil, Faultf("a list of %d items: the limit is %d", count, limit)
	}
	return decode[[]T](data)
}

// encode is for this package's messages, all of which can be encoded.
func encode[T any](value T) []byte {
	data, err := rlp.EncodeToBytes(value)
	if err != nil {
		panic(err)
	}
	return data
}
