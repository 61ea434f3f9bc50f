package execution

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
)

// Engine checks all of a header but its proof-of-work seal, and pays the
// rewards. It has no state.
var Engine = beacon.New(ethash.NewFaker())

// HeaderFunc returns the header of an ancestor, or why it cannot.
type HeaderFunc func(hash common.Hash, number uint64) (*types.Header, error)

// Ancestors shows go-ethereum a block's ancestors as its chain. go-ethereum takes
// an ancestor that it cannot get for one that does not exist, and would carry on
// with a zero BLOCKHASH, so each gap becomes the state's error.
type Ancestors struct {
	state  *State
	config *params.ChainConfig
	header HeaderFunc
}

// Ancestors returns a chain whose gaps are noted in the state.
func (s *State) Ancestors(config *params.ChainConfig, header HeaderFunc) *Ancestors {
	return &Ancestors{s, config, header}
}

// Config returns the chain's rules.
func (a *Ancestors) Config() *params.ChainConfig { return a.config }

// Engine returns [Engine].
func (a *Ancestors) Engine() consensus.Engine { return Engine }

// Fail notes that something was asked for and is not there.
func (a *Ancestors) Fail(err error) { a.state.ok(err) }

// GetHeader returns an ancestor's header.
func (a *Ancestors) GetHeader(hash common.Hash, number uint64) *types.Header {
	header, err := a.header(hash, number)
	if !a.state.ok(err) {
		return nil
	}
	return header
}

// CurrentHeader is never needed for one block, and fails.
func (a *Ancestors) CurrentHeader() *types.Header { return a.unsupported("CurrentHeader") }

// GetHeaderByNumber is never needed for one block, and fails.
func (a *Ancestors) GetHeaderByNumber(uint64) *types.Header {
	return a.unsupported("GetHeaderByNumber")
}

// GetHeaderByHash is never needed for one block, and fails.
func (a *Ancestors) GetHeaderByHash(common.Hash) *types.Header {
	return a.unsupported("GetHeaderByHash")
}

func (a *Ancestors) unsupported(method string) *types.Header {
	a.Fail(fmt.Errorf("go-ethereum called %s: %w", method, errors.ErrUnsupported))
	return nil
}

// BlockContext returns what the EVM knows of a block that has these ancestors.
func (a *Ancestors) BlockContext(header *types.Header) vm.BlockContext {
	return core.NewEVMBlockContext(header, a, nil)
}

// NewEVM returns an EVM on the state, for calls outside a block. The caller releases it.
func (s *State) NewEVM(block vm.BlockContext, config *params.ChainConfig, options vm.Config) *vm.EVM {
	evm := vm.NewEVM(block, s.tracedBy(options.Tracer), config, options)
	evm.SetJumpDestCache(jumpDests{s, s.codeStore.JumpDests()})
	return evm
}
