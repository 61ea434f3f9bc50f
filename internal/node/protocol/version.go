// Package protocol is the subprotocol that nodes speak over go-ethereum's p2p:
// its messages, their limits, and one end of a connection. It checks the form
// of what arrives, never its truth.
//
// There are four versions, and a connection has the highest that both ends know.
// A Peer hides the difference where it can: it leaves out what an older one has no
// room for, and a request that it lacks fails with ErrUnavailable.
// docs/protocol.md is the specification. What is released there never changes.
package protocol

// Name is the capability that nodes offer.
const Name = "shallow"

// Version is a version of the protocol.
type Version uint

// The versions.
const (
	Version1 Version = 1 // plain witnesses, and whole snapshots of format 1
	Version2 Version = 2 // compact witnesses, and snapshots in parts
	Version3 Version = 3 // a block comes with its access list
	Version4 Version = 4 // a witness can be fetched in parts
)

// Versions are those that a node speaks.
var Versions = []Version{Version1, Version2, Version3, Version4}

// Length returns the number of message codes.
func (v Version) Length() uint64 {
	switch v {
	case Version1:
		return codeReply + 1
	case Version2, Version3:
		return codeSubmit + 1
	}
	return codeCount
}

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

	// From Version2 on.
	codeMilestones
	codeGetBlock
	codeGetState
	codeGetCallWitness
	codeSubmit

	// From Version4 on.
	codeGetParts
	codeCount
)

// Limits on what a message holds.
const (
	MaxLocator      = 128  // blocks named in GetBlocks
	MaxBlocks       = 64   // blocks in the answer to it
	MaxHeaders      = 256  // headers in each list of a Checkpoint
	MaxSlots        = 1024 // slots in GetProof
	MaxTransactions = 256  // transactions in one message, and in GetState
	MaxNodeRefs     = 1024 // nodes named in GetState
	MaxCodes        = 256  // codes named in GetState

	MaxBlockBytes        = 10 << 20  // a Block that is pushed; a larger witness is left out and asked for
	MaxTransactionsBytes = 1 << 20   // a message of transactions
	MaxStateQueryBytes   = 1 << 20   // an encoded GetState
	MaxStateBytes        = 16 << 20  // the answer to GetState or GetCallWitness, packed or not
	MaxCallBytes         = 256 << 10 // the call in GetCallWitness
	MaxSubmitBytes       = 2 << 20   // a submitted transaction, with its blobs
	MaxPartsBytes        = 4 << 20   // the parts in the answer to GetParts, unpacked

	// DefaultWitnessLimit is the size of the largest witness that a node takes
	// whole unless it is told otherwise, and of the largest that Version1 carries.
	DefaultWitnessLimit = 64 << 20
	// MaxWitnessLimit is the highest that a node can be told.
	MaxWitnessLimit = 1 << 30

	// SnapshotPartBytes is the size of every part of a snapshot but the last.
	SnapshotPartBytes = 512 << 10
	// MaxWholeSnapshot is the size of the largest snapshot of format 1, the only
	// one that Version1 carries.
	MaxWholeSnapshot = 256 << 20

	maxBlocksBytes     = 16 << 20
	maxCheckpointBytes = 1 << 20
	maxProofBytes      = 8 << 20
	maxProofNodes      = (MaxSlots + 1) * (maxPathNibbles + 1)
	maxPathNibbles     = 64
	maxCodeBytes       = 1 << 20
	maxVerdictBytes    = 64 << 10

	// partBytes is the size of every part of a reply but the last. Parts let a
	// reply be larger than a frame, and other messages pass it.
	partBytes = 1 << 20
	// envelope is room for the fields around a message's one large field.
	envelope = 64
	// packingBytes is more than packing adds to MaxPartsBytes that do not compress.
	packingBytes = 4 << 10
)

// maxMessageBytes is checked before a message is decoded.
var maxMessageBytes = [codeCount]uint32{
	codeHello:          4 << 10,
	codeHead:           64,
	codeBlock:          MaxBlockBytes,
	codeTransactions:   MaxTransactionsBytes,
	codeGetBlocks:      8 << 10,
	codeGetWitness:     128,
	codeGetCheckpoint:  64,
	codeGetSnapshot:    128,
	codeGetProof:       64 << 10,
	codeGetCode:        128,
	codeReply:          partBytes + envelope,
	codeMilestones:     256,
	codeGetBlock:       64,
	codeGetState:       MaxStateQueryBytes + envelope,
	codeGetCallWitness: MaxCallBytes + envelope,
	codeSubmit:         MaxSubmitBytes + envelope,
	codeGetParts:       128,
}
