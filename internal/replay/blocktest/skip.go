package blocktest

import (
	"context"
	"fmt"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/internal/replay/fullstate"
)

// skip is the reason why a case says nothing about the validator.
type skip string

func (s skip) Error() string { return string(s) }

const (
	errOtherFormat      skip = "not in the blockchain_test format"
	errStorageCollision skip = "creates a contract over an account that has only storage (EIP-7610), which go-ethereum does not check"
	errOlderAmsterdam   skip = "follows an older draft of Amsterdam than go-ethereum does"
)

// runCase returns why a case fails or is skipped, or nil. A nil fixture has another format.
func (p player) runCase(ctx context.Context, f *fixture) error {
	if f == nil {
		return errOtherFormat
	}
	config := tests.Forks[f.Network]
	if config == nil || config.PBTTime != nil {
		return skip(fmt.Sprintf("the network %q is not supported", f.Network))
	}
	return p.play(ctx, f, config)
}

// explain looks into the validator's refusal of a block that should be valid.
// It returns a skip only if go-ethereum, on the full state, refuses the block
// too, and the block meets a rule in which go-ethereum is known to differ.
func explain(ctx context.Context, block *types.Block, full *fullstate.DB, refusal error) error {
	before, err := full.Before(block)
	if err != nil || !isRefusal(refusal) {
		return refusal
	}
	var created []common.Address
	err = full.Trace(ctx, block, &tracing.Hooks{OnEnterV2: func(_ int, op byte, _, to common.Address, _ []byte, _ tracing.Gas, _ *big.Int) {
		if vm.OpCode(op) == vm.CREATE || vm.OpCode(op) == vm.CREATE2 {
			created = append(created, to)
		}
	}})
	switch {
	case err == nil:
		return refusal
	case slices.ContainsFunc(created, func(a common.Address) bool { return hasOnlyStorage(before, a) }):
		return errStorageCollision
	case full.Config().IsAmsterdam(block.Number(), block.Time()) &&
		(before.GetCodeSize(params.BuilderDepositAddress) == 0 || before.GetCodeSize(params.BuilderExitAddress) == 0):
		return errOlderAmsterdam
	}
	return fmt.Errorf("%w (go-ethereum refuses it too)", refusal)
}

func hasOnlyStorage(s *state.StateDB, address common.Address) bool {
	return s.Exist(address) && s.GetStorageRoot(address) != types.EmptyRootHash && s.GetNonce(address) == 0 && s.GetCodeSize(address) == 0
}
