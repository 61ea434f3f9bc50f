package machine

import (
	"runtime"
	"runtime/metrics"
)

// LiveHeap collects garbage, and returns the bytes of heap that remain.
func LiveHeap() int64 {
	runtime.GC()
	return MarkedHeap()
}

// MarkedHeap returns the bytes that the last collection found alive.
func MarkedHeap() int64 {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	return int64(live[0].Value.Uint64())
}
