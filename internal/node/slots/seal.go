package slots

import (
	"crypto/ecdsa"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// ClockTolerance is how long before its slot a block is accepted.
const ClockTolerance = 500 * time.Millisecond

// The ways in which a sealed header can break the rules.
var (
	ErrSignature   = errors.New("the seal is not by the block's fee recipient")
	ErrNotProducer = errors.New("the signer is not a producer")
	ErrTimestamp   = errors.New("the timestamp is not that of a slot")
	ErrSlotNumber  = errors.New("the slot number is not that of the timestamp")
	ErrLostSlot    = errors.New("the producer did not win the slot")
	ErrFutureSlot  = errors.New("the slot has not begun; are the clocks right?")
	ErrWithdrawals = errors.New("the block has withdrawals, which would mint ether")
)

// Sign seals a header.
func Sign(header *types.Header, key *ecdsa.PrivateKey) (blockid.Sealed, error) {
	signature, err := crypto.Sign(header.Hash().Bytes(), key)
	if err != nil {
		return blockid.Sealed{}, err
	}
	return blockid.Sealed{Header: header, Seal: blockid.Seal(signature)}, nil
}

// Verify checks that a header's fee recipient is a producer, won its slot and
// sealed it, and that the slot has begun by now. That slots rise along a chain
// follows from Ethereum's own rule for timestamps.
func (s *Schedule) Verify(sealed blockid.Sealed, now time.Time) error {
	if err := s.verify(sealed, now); err != nil {
		return fmt.Errorf("block %d (%s): %w", sealed.Header.Number.Uint64(), sealed.Header.Hash().TerminalString(), err)
	}
	return nil
}

func (s *Schedule) verify(sealed blockid.Sealed, now time.Time) error {
	header := sealed.Header
	switch slot := s.Slot(header); {
	case header.Time <= s.first.Time || header.Time != s.Timestamp(slot):
		return ErrTimestamp
	case header.SlotNumber != nil && (s.first.SlotNumber == nil || *header.SlotNumber != *s.first.SlotNumber+slot):
		return ErrSlotNumber
	case !s.IsProducer(header.Coinbase):
		return ErrNotProducer
	case !s.Wins(header.Coinbase, slot):
		return ErrLostSlot
	case slot > s.SlotAt(now.Add(ClockTolerance)):
		return ErrFutureSlot
	case s.first.WithdrawalsHash != nil && (header.WithdrawalsHash == nil || *header.WithdrawalsHash != types.EmptyWithdrawalsHash):
		return ErrWithdrawals
	}
	signer, err := crypto.SigToPub(header.Hash().Bytes(), sealed.Seal[:])
	if err != nil || crypto.PubkeyToAddress(*signer) != header.Coinbase {
		return ErrSignature
	}
	return nil
}

// Majority returns the number of producers that are more than half of all.
func (s *Schedule) Majority() int { return len(s.producers)/2 + 1 }

// VerifyEndorsement checks that descendants, oldest first, extend a block and
// are sealed by a majority of the producers. An honest producer builds only on
// what it has validated, so such a block's state root is right unless most
// producers lie.
func (s *Schedule) VerifyEndorsement(block blockid.Ref, descendants []blockid.Sealed, now time.Time) error {
	signers := make(map[common.Address]bool)
	last := block
	for _, sealed := range descendants {
		if blockid.ParentOf(sealed.Header) != last {
			return fmt.Errorf("the headers after block %d do not form a chain", block.Number)
		}
		if err := s.Verify(sealed, now); err != nil {
			return err
		}
		signers[sealed.Header.Coinbase] = true
		last = blockid.Of(sealed.Header)
	}
	if len(signers) < s.Majority() {
		return fmt.Errorf("%d of %d producers have built on block %d: want %d", len(signers), len(s.producers), block.Number, s.Majority())
	}
	return nil
}
