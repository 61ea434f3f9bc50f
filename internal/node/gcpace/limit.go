package gcpace

import (
	"runtime"
	"runtime/metrics"
)

// Limit keeps garbage within a number of bytes, whatever the heap's size and GOGC.
// At half of them it begins a collection, and at all of them it waits for one.
// It is called between the steps of work that a node's users ask for.
func Limit(room uint64) {
	switch live, held := heap(); {
	case held > live+room:
		runtime.GC()
	case held > live+room/2:
		begin()
	}
}

// heap returns the bytes that the last collection found live, and those in use now.
func heap() (live, held uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}
