// Package slots decides who may produce a block, and when.
//
// It is a devnet's consensus, with no finality and no penalties. Time is cut
// into slots. Each producer wins a slot with probability 1/producers, so a slot
// may have no winner or several, and forks arise by themselves. A winner signs
// its block's hash, and that seal travels beside the block.
package slots

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

// Schedule is a network's slots and their winners. It is immutable.
type Schedule struct {
	producers []common.Address
	first     *types.Header // the genesis block's number, timestamp and slot number
	start     time.Time     // of slot 0
	blockTime time.Duration
}

// step returns the distance between the timestamps of two slots. Timestamps must
// rise by whole seconds, so with shorter slots they run ahead of the clock.
func step(blockTime time.Duration) uint64 { return uint64((blockTime + time.Second - 1) / time.Second) }

// NewSchedule returns the schedule of a checked genesis.
func NewSchedule(g *genesis.Genesis) *Schedule {
	return &Schedule{producers: g.Producers, first: g.WithoutAccounts().Block().Header(), start: g.Start(), blockTime: g.BlockTime}
}

// BlockTime returns the length of a slot.
func (s *Schedule) BlockTime() time.Duration { return s.blockTime }

// SlotAt returns the slot that t falls in. Before the genesis it is 0, which no
// block can have.
func (s *Schedule) SlotAt(t time.Time) uint64 {
	return uint64(max(0, t.Sub(s.Start(0))) / s.blockTime)
}

// Start returns when a slot begins.
func (s *Schedule) Start(slot uint64) time.Time {
	return s.start.Add(time.Duration(slot) * s.blockTime)
}

// Timestamp returns the timestamp of a slot's blocks.
func (s *Schedule) Timestamp(slot uint64) uint64 { return s.first.Time + slot*step(s.blockTime) }

// Slot returns the slot of a header that has been verified.
func (s *Schedule) Slot(header *types.Header) uint64 {
	return (header.Time - s.first.Time) / step(s.blockTime)
}

// Producers returns how many the genesis lists.
func (s *Schedule) Producers() int { return len(s.producers) }

// IsProducer reports whether the genesis lists an address.
func (s *Schedule) IsProducer(address common.Address) bool {
	return slices.Contains(s.producers, address)
}

// Wins reports whether a listed producer wins a slot.
func (s *Schedule) Wins(producer common.Address, slot uint64) bool {
	ticket := crypto.Keccak256(binary.BigEndian.AppendUint64(nil, slot), producer[:])
	return binary.BigEndian.Uint64(ticket)%uint64(len(s.producers)) == 0
}

// NextWin returns the first slot after the given one that a listed producer wins.
func (s *Schedule) NextWin(producer common.Address, after uint64) uint64 {
	slot := after + 1
	for !s.Wins(producer, slot) {
		slot++
	}
	return slot
}

// The depths at which a block is called safe and finalized: one and two of
// Ethereum's epochs. Nothing enforces them, and a long partition can undo both.
const (
	SafeDepth      = 32
	FinalizedDepth = 64
)

// Prefers reports whether a block makes a better head: the longest chain wins.
func (s *Schedule) Prefers(block, head blockid.Ref) bool { return block.Better(head) }

// Safe returns the number of the block that is SafeDepth behind a head, or 0.
func (s *Schedule) Safe(head uint64) (uint64, bool) { return head - min(head, SafeDepth), true }

// Finalized returns the number of the block that is FinalizedDepth behind a head, or 0.
func (s *Schedule) Finalized(head uint64) (uint64, bool) {
	return head - min(head, FinalizedDepth), true
}

// FillTime returns how long a producer adds transactions to a block: half a
// slot, but long enough that very short slots do not yield only empty blocks.
func FillTime(blockTime time.Duration) time.Duration { return max(blockTime/2, 200*time.Millisecond) }

// Number returns the slot number that a block's header has from Amsterdam on, and else nil.
func Number(parent *types.Header, timestamp uint64, blockTime time.Duration) *uint64 {
	if parent.SlotNumber == nil {
		return nil
	}
	return new(*parent.SlotNumber + (timestamp-parent.Time)/step(blockTime))
}

// BeaconRoot returns what stands in for the beacon root in a child of a block. It stays
// nil or zero, as it is in a genesis block. On a fork, each zero would delete one of the
// upstream's roots from the state, so there it is the parent's hash.
func BeaconRoot(parent *types.Header) *common.Hash {
	if root := parent.ParentBeaconRoot; root == nil || *root == (common.Hash{}) {
		return root
	}
	return new(parent.Hash())
}

// Random returns the PREVRANDAO of a producer's block on a parent.
func Random(parent *types.Header, producer common.Address) common.Hash {
	return crypto.Keccak256Hash(parent.MixDigest[:], producer[:])
}
