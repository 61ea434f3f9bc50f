package replay

import (
	"os"
	"runtime/debug"
)

// Left alone, the garbage collector lets the heap grow to twice its live size.
// The stand-in of a long trace is most of that size, yet makes no garbage and
// costs nothing to scan, so it needs no such room.
const (
	// buildingGrowth is the growth, in percent, while a stand-in is built.
	buildingGrowth = 25
	// validatorRoom is about the heap of a validator with the default cache.
	validatorRoom = 128 << 20
)

// growthBeside returns the growth that leaves validators their usual room
// beside a stand-in of the given size.
func growthBeside(standInBytes int64, validators int) int {
	room := int64(validators) * validatorRoom
	return max(int(100*room/(room+standInBytes)), 10)
}

// limitGrowth sets how far the heap grows between collections, unless the user did.
func limitGrowth(percent int) (restore func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	before := debug.SetGCPercent(percent)
	return func() { debug.SetGCPercent(before) }
}
