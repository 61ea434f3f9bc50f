package fullstate

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// Headers is as much of a chain as go-ethereum needs to execute a block: a
// core.ChainContext in which no branch is canonical.
type Headers struct {
	config *params.ChainConfig
	engine consensus.Engine
	byHash map[common.Hash]*types.Header
}

// NewHeaders returns a chain of some headers.
func NewHeaders(config *params.ChainConfig, headers ...*types.Header) *Headers {
	h := &Headers{config: config, engine: beacon.New(ethash.NewFaker()), byHash: make(map[common.Hash]*types.Header)}
	for _, header := range headers {
		h.byHash[header.Hash()] = header
	}
	return h
}

// Config returns the chain's rules.
func (h *Headers) Config() *params.ChainConfig { return h.config }

// Engine returns an engine that checks no seals.
func (h *Headers) Engine() consensus.Engine { return h.engine }

// GetHeader returns a header, or nil.
func (h *Headers) GetHeader(hash common.Hash, _ uint64) *types.Header { return h.byHash[hash] }

// GetHeaderByHash returns a header, or nil.
func (h *Headers) GetHeaderByHash(hash common.Hash) *types.Header { return h.byHash[hash] }

// CurrentHeader returns nil.
func (h *Headers) CurrentHeader() *types.Header { return nil }

// GetHeaderByNumber returns nil.
func (h *Headers) GetHeaderByNumber(uint64) *types.Header { return nil }
