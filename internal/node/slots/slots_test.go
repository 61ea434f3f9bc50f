package slots

import (
	"crypto/ecdsa"
	"errors"
	"math"
	"math/big"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

const start = 1_700_000_000

func network(producers int, blockTime time.Duration) (*Schedule, []*ecdsa.PrivateKey) {
	g := &genesis.Genesis{Ethereum: &core.Genesis{Timestamp: start}, BlockTime: blockTime}
	var keys []*ecdsa.PrivateKey
	for i := range producers {
		keys = append(keys, crypto.ToECDSAUnsafe(crypto.Keccak256([]byte{byte(i)})))
		g.Producers = append(g.Producers, crypto.PubkeyToAddress(keys[i].PublicKey))
	}
	return NewSchedule(g), keys
}

func child(t *testing.T, s *Schedule, parent *types.Header, key *ecdsa.PrivateKey) blockid.Sealed {
	producer := crypto.PubkeyToAddress(key.PublicKey)
	sealed, err := Sign(&types.Header{
		ParentHash:      parent.Hash(),
		Number:          new(big.Int).Add(parent.Number, common.Big1),
		Coinbase:        producer,
		Time:            s.Timestamp(s.NextWin(producer, s.Slot(parent))),
		WithdrawalsHash: &types.EmptyWithdrawalsHash,
	}, key)
	if err != nil {
		t.Fatal(err)
	}
	return sealed
}

// With independent tickets, the share of slots that nobody wins is (1-1/n)^n.
func TestLottery(t *testing.T) {
	const slots = 10_000
	for _, n := range []int{1, 3, 10} {
		s, _ := network(n, time.Second)
		wins, empty := make([]float64, n), 0.0
		for slot := range uint64(slots) {
			won := false
			for i, producer := range s.producers {
				if s.Wins(producer, slot) {
					wins[i], won = wins[i]+1, true
				}
			}
			if !won {
				empty++
			}
		}
		for _, count := range wins {
			if math.Abs(count/slots-1/float64(n)) > 0.02 {
				t.Errorf("one of %d producers wins %.0f slots", n, count)
			}
		}
		if want := math.Pow(1-1/float64(n), float64(n)); math.Abs(empty/slots-want) > 0.02 {
			t.Errorf("with %d producers %.0f slots are empty, want about %.0f", n, empty, want*slots)
		}
	}
}

func TestTimestampsRiseByTheBlockTimeRoundedUp(t *testing.T) {
	for blockTime, want := range map[time.Duration]uint64{300 * time.Millisecond: 10, 2 * time.Second: 20, 2001 * time.Millisecond: 30} {
		s, _ := network(1, blockTime)
		begins := s.Start(10)
		if s.Timestamp(10) != start+want || s.SlotAt(begins) != 10 || s.SlotAt(begins.Add(-1)) != 9 || s.SlotAt(time.Unix(0, 0)) != 0 {
			t.Errorf("%s: slot 10 has timestamp %d and begins at %s", blockTime, s.Timestamp(10), begins)
		}
	}
}

func TestVerifyAtTheEdges(t *testing.T) {
	s, keys := network(3, 2*time.Second)
	good := child(t, s, &types.Header{Number: common.Big0, Time: start}, keys[0])
	earliest := s.Start(s.Slot(good.Header)).Add(-ClockTolerance)
	if err := s.Verify(good, earliest); err != nil {
		t.Error(err)
	}
	if err := s.Verify(good, earliest.Add(-1)); !errors.Is(err, ErrFutureSlot) {
		t.Errorf("too early: %v", err)
	}
	for _, timestamp := range []uint64{0, start, good.Header.Time + 1, math.MaxUint64} {
		header := types.CopyHeader(good.Header)
		header.Time = timestamp
		if sealed, _ := Sign(header, keys[0]); !errors.Is(s.Verify(sealed, time.Now()), ErrTimestamp) {
			t.Errorf("timestamp %d: %v", timestamp, s.Verify(sealed, time.Now()))
		}
	}
	if err := s.Verify(blockid.Sealed{Header: good.Header}, time.Now()); !errors.Is(err, ErrSignature) {
		t.Errorf("no seal: %v", err)
	}
}

func TestEndorsementNeedsMoreThanHalf(t *testing.T) {
	s, keys := network(4, time.Second)
	block := &types.Header{Number: common.Big0, Time: start}
	var descendants []blockid.Sealed
	parent := block
	for i, signer := range []int{0, 0, 1, 0, 1, 2} {
		descendants = append(descendants, child(t, s, parent, keys[signer]))
		parent = descendants[i].Header
		if err := s.VerifyEndorsement(blockid.Of(block), descendants, time.Now()); (err == nil) != (signer == 2) {
			t.Errorf("%d descendants: %v", i+1, err)
		}
	}
	if s.VerifyEndorsement(blockid.Of(block), descendants[1:], time.Now()) == nil {
		t.Error("accepted descendants of another block")
	}
	descendants[5].Seal = descendants[4].Seal
	if err := s.VerifyEndorsement(blockid.Of(block), descendants, time.Now()); !errors.Is(err, ErrSignature) {
		t.Errorf("a forged endorsement: %v", err)
	}
}

// A fork's timestamps and slot numbers go on from its first block's, and its slots from its start.
func TestSlotsOfAnAmsterdamFork(t *testing.T) {
	key := crypto.ToECDSAUnsafe(crypto.Keccak256(nil))
	g := &genesis.Genesis{
		Ethereum: &core.Genesis{Config: tests.Forks["Amsterdam"], Timestamp: 1000, ParentHash: common.Hash{1}, SlotNumber: new(uint64(70))}, Fork: &genesis.Fork{Start: start},
		Producers: []common.Address{crypto.PubkeyToAddress(key.PublicKey)}, BlockTime: 2 * time.Second,
	}
	s := NewSchedule(g)
	if s.Timestamp(3) != 1006 || s.Start(3).Unix() != start+6 || *Number(g.Block().Header(), 1006, g.BlockTime) != 73 {
		t.Errorf("slot 3 has the timestamp %d, and begins at %v", s.Timestamp(3), s.Start(3))
	}
	if root := BeaconRoot(g.Block().Header()); *root != g.Block().Hash() {
		t.Errorf("the beacon root is %v, with which each block would delete a slot", root)
	}
	header := child(t, s, g.Block().Header(), key).Header
	for number, want := range map[uint64]error{70: ErrSlotNumber, 71: nil, 72: ErrSlotNumber} {
		header.SlotNumber = &number
		if sealed, _ := Sign(header, key); !errors.Is(s.Verify(sealed, time.Now()), want) {
			t.Errorf("slot number %d: %v", number, s.Verify(sealed, time.Now()))
		}
	}
}
