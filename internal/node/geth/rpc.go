package geth

import (
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/rpc"
)

// APIs returns the one method that is go-ethereum's own, debug_executionWitness.
// Package rpcapi serves the rest, so that all roles answer alike.
func (g *Geth) APIs() []rpc.API {
	return []rpc.API{{Namespace: "debug", Service: struct{ witnessMethod }{eth.NewDebugAPI(g.eth)}}}
}

// Embedded in a struct, witnessMethod hides a service's other methods, which
// could write files or empty the pool.
type witnessMethod interface {
	ExecutionWitness(rpc.BlockNumberOrHash) (*stateless.ExtWitness, error)
}
