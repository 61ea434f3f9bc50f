package protocol

import (
	"encoding/json"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/proof"
)

// A field that is tagged optional is one of Version2. RLP leaves it off the end
// of its list when it is zero, and that is the form which Version1 has.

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
	// Withheld is the size of an answer that is not sent because it is too large.
	Withheld uint64 `rlp:"optional"`
	// Excuse may come with no data. Only a fork's provider sends one, and all its peers know it.
	Excuse string `rlp:"optional"`
}

// GetBlocks asks for the blocks that follow the first of After that is on the
// peer's chain and whose child it keeps.
type GetBlocks struct {
	After   []blockid.Ref
	Witness WitnessKind
}

func (q GetBlocks) wellFormed() bool { return len(q.After) <= MaxLocator && q.Witness <= Full }

// GetWitness asks for one block's witness.
type GetWitness struct {
	Block blockid.Ref
	Kind  WitnessKind
	Limit uint64 `rlp:"optional"` // on the answer's bytes; 0 is DefaultWitnessLimit
}

func (q GetWitness) wellFormed() bool { return q.Kind <= Full }

// Room returns the most bytes that the answer may have.
func (q GetWitness) Room() int {
	if q.Limit == 0 {
		return DefaultWitnessLimit
	}
	return int(min(q.Limit, MaxWitnessLimit))
}

// GetParts asks for one part of a block's witness, and for those of its sort that
// the block reads next.
type GetParts struct {
	Block blockid.Ref
	Kind  WitnessKind
	Part  proof.Part // a trie node, code or a header
	Hash  common.Hash
	Limit uint64 // on the answer's bytes, unpacked; the part that is named comes in any case
}

func (q GetParts) wellFormed() bool {
	return (q.Kind == Stripped || q.Kind == Full) && q.Limit <= MaxPartsBytes &&
		(q.Part == proof.PartNode || q.Part == proof.PartCode || q.Part == proof.PartHeader)
}

// Checkpoint offers a block from which a node can start. On a devnet it is
// empty if the peer has none that a majority of the producers has built on.
type Checkpoint struct {
	Headers     []*types.Header  // the block's and its ancestors', newest first
	Descendants []blockid.Sealed // oldest first; none where blocks have no seals
	Origin      blockid.Ref      `rlp:"optional"` // of the block's cache, as in Milestones
}

// GetSnapshotPart asks for SnapshotPartBytes of a checkpoint's snapshot.
type GetSnapshotPart struct {
	Block  blockid.Ref
	Offset uint64
}

// SnapshotPart is a stretch of a snapshot's bytes.
type SnapshotPart struct {
	Data []byte
	Last bool
}

// GetProof asks for the trie nodes that prove an account and some of its slots.
type GetProof struct {
	Block   common.Hash
	Account common.Address
	Slots   []common.Hash
}

func (q GetProof) wellFormed() bool { return len(q.Slots) <= MaxSlots }

// GetCode asks for the code with a hash. An upstream may find code only by an
// account that has it at a block. Both are zero if they are not known.
type GetCode struct {
	Hash    common.Hash
	Block   common.Hash
	Account common.Address
}

// GetState asks for the state that a node needs to build on a block, as one
// witness: what some transactions read there, and parts that it knows it lacks.
type GetState struct {
	Block common.Hash
	Kind  WitnessKind // Stripped leaves out what the block's cache holds

	// The transactions run in order, in a child of the block with these fields.
	Time         uint64
	Coinbase     common.Address
	Random       common.Hash
	Transactions [][]byte

	Nodes []NodeRef
	Codes []common.Hash
}

func (q GetState) wellFormed() bool {
	return q.Kind <= Full && len(q.Transactions) <= MaxTransactions && len(q.Nodes) <= MaxNodeRefs && len(q.Codes) <= MaxCodes &&
		!slices.ContainsFunc(q.Nodes, func(n NodeRef) bool {
			return len(n.Path) > maxPathNibbles || len(n.Path) > 0 && slices.Max(n.Path) > 0xf
		})
}

// NodeRef names a trie node, as a proof.Source is asked for one.
type NodeRef struct {
	Owner common.Hash // the hash of the address whose storage has it, or zero
	Path  []byte      // a nibble a byte
	Hash  common.Hash
}

// GetCallWitness asks for all the state that a call reads at a block. The asker
// verifies it by running the call, and fetches any part that it finds missing.
type GetCallWitness struct {
	Block common.Hash
	Call  []byte // package rpcapi gives its form
}

func (q GetCallWitness) wellFormed() bool { return len(q.Call) <= MaxCallBytes }

// Verdict is the answer to a submitted transaction. One that is not Accepted is
// an rpc.Error and an rpc.DataError, so a wallet gets it as the upstream gave it.
type Verdict struct {
	Accepted bool
	Code     uint32 // JSON-RPC's, in two's complement
	Message  string
	Data     []byte // JSON, or nothing
}

func (v *Verdict) Error() string { return v.Message }

// ErrorCode implements rpc.Error.
func (v *Verdict) ErrorCode() int { return int(int32(v.Code)) }

// ErrorData implements rpc.DataError.
func (v *Verdict) ErrorData() any {
	if !json.Valid(v.Data) {
		return nil
	}
	return json.RawMessage(v.Data)
}
