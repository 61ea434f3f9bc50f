package geth

import "github.com/ethereum/go-ethereum/eth"

// Witnesses returns what answers debug_executionWitness, the one method that is
// go-ethereum's own. Its other methods must not be served: they could write files or
// empty the pool.
func (g *Geth) Witnesses() *eth.DebugAPI { return eth.NewDebugAPI(g.eth) }
