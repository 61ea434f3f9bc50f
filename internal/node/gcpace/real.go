package gcpace

import (
	"runtime/debug"
	"sync/atomic"
)

const (
	// realNetworkPercent is the heap's growth between collections on a real network.
	realNetworkPercent = 15
	// realNetworkRoom takes the place of leastRoom there.
	realNetworkRoom = 8 << 20
)

var onRealNetwork atomic.Bool

// OnRealNetwork has garbage collected earlier from now on, unless the user has set
// GOGC. Unlike a devnet's, mainnet's blocks make enough of it to double the heap,
// and their slots are long enough to pay for the collections.
func OnRealNetwork() {
	onRealNetwork.Store(true)
	if !userDecides() {
		debug.SetGCPercent(realNetworkPercent)
	}
}

// BetweenBlocks begins a collection on a real network, when the head has moved.
// The oldest cache has then gone, a block's work is all garbage, and the next block
// is furthest off. A collection that the runtime begins falls inside a block: it
// slows the block down, and takes its work for live when it sets the next goal.
func BetweenBlocks() {
	if onRealNetwork.Load() && !userDecides() {
		begin()
	}
}
