package chain

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/execution"
)

// checkIntegrity checks that a block is the one that its hash commits to. It
// returns the hashes of the transactions, which it has encoded anyway.
func checkIntegrity(block *types.Block, header *types.Header) ([]common.Hash, error) {
	txHashes := make([]common.Hash, len(block.Transactions()))
	if err := checkBody(block, header, txHashes); err != nil {
		return nil, fmt.Errorf("the body does not match the header: %w", err)
	}
	return txHashes, checkFields(header)
}

// checkBody checks that a block carries what its header commits to, and nothing
// that its hash does not cover.
func checkBody(block *types.Block, header *types.Header, txHashes []common.Hash) error {
	if err := execution.CheckBody(block, header, txHashes); err != nil {
		return err
	}
	for i, tx := range block.Transactions() {
		if tx.BlobTxSidecar() != nil {
			return fmt.Errorf("transaction %d carries its blobs", i)
		}
	}
	return nil
}

// checkFields refuses a header that lacks a field but has a later one. No RLP
// decodes to that, but JSON can, and it hashes as if the field were zero: so it
// may share its hash with a valid header.
func checkFields(h *types.Header) error {
	present := []bool{
		h.BaseFee != nil, h.WithdrawalsHash != nil, h.BlobGasUsed != nil, h.ExcessBlobGas != nil,
		h.ParentBeaconRoot != nil, h.RequestsHash != nil, h.BlockAccessListHash != nil, h.SlotNumber != nil,
	}
	if gap := slices.Index(present, false); gap >= 0 && slices.Contains(present[gap:], true) {
		return errors.New("the header lacks a field that comes before one that it has")
	}
	return nil
}

// checkRules checks all that needs no state.
func checkRules(h *history, block *types.Block, header *types.Header) error {
	config := h.Config()
	if err := header.SanityCheck(); err != nil {
		return err
	}
	if want := h.parent.Header().Number.Uint64() + 1; block.NumberU64() != want {
		return fmt.Errorf("it should have number %d", want)
	}
	if err := execution.Engine.VerifyHeader(h, header); err != nil {
		return err
	}
	if err := checkMerge(h.parent, header); err != nil {
		return err
	}
	if prague := config.IsPrague(header.Number, header.Time); prague != (header.RequestsHash != nil) {
		return errors.New("a header has a requests hash from Prague on, and only then")
	}
	if header.BlockAccessListHash != nil && !config.IsAmsterdam(header.Number, header.Time) {
		return errors.New("a header has no access list hash before Amsterdam")
	}
	if config.IsOsaka(header.Number, header.Time) && block.Size() > params.MaxBlockSize {
		return core.ErrBlockOversized
	}
	if err := checkBlobGas(block, header); err != nil {
		return err
	}
	return execution.Engine.VerifyUncles(h, block)
}

// checkMerge checks that proof of work ends at the terminal total difficulty,
// as far as the parent's state tells.
func checkMerge(parent *State, header *types.Header) error {
	terminal := parent.config.TerminalTotalDifficulty
	if parent.Header().Difficulty.Sign() == 0 || parent.totalDifficulty == nil {
		return nil
	}
	merged := terminal != nil && parent.totalDifficulty.Cmp(terminal) >= 0
	switch staked := header.Difficulty.Sign() == 0; {
	case staked && !merged:
		return errors.New("difficulty 0 before the terminal total difficulty is reached")
	case merged && !staked:
		return errors.New("proof of work after the terminal total difficulty was reached")
	}
	return nil
}

func checkBlobGas(block *types.Block, header *types.Header) error {
	var used, stated uint64
	for _, tx := range block.Transactions() {
		used += tx.BlobGas()
	}
	if header.BlobGasUsed != nil {
		stated = *header.BlobGasUsed
	}
	if used != stated {
		return fmt.Errorf("the header states %d blob gas, and the transactions use %d", stated, used)
	}
	return nil
}
