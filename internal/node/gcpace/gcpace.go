// Package gcpace keeps a node's memory close to the size of a large cache while
// the node does bulk work.
//
// Go lets the heap double between collections. Following a chain, a node seldom
// gets there, since the runtime also collects every two minutes. But reading,
// writing or serving a snapshot makes several times its size in garbage within
// seconds, and would take the memory of the second copy that its parts avoid.
//
// A lower GOGC would slow down validation too, and is overshot by a heap that
// grows. So the bulk work itself stops for a collection, and nothing else does.
//
// On a real network every block is bulk work: see [OnRealNetwork] and [BetweenBlocks].
package gcpace

import (
	"io"
	"os"
	"runtime"
	"sync/atomic"
)

// The heap may grow by a twelfth, or by leastRoom if that is more.
const (
	growthDivisor = 12
	leastRoom     = 64 << 20
)

// Collect collects garbage if the heap has outgrown its room, unless the user has
// set GOGC. It is called between the steps of bulk work, and with no lock held.
func Collect() {
	if outgrown() {
		runtime.GC()
	}
}

// collecting is set while a collection runs in the background.
var collecting atomic.Bool

// CollectSoon is [Collect] for work that a peer waits for. It only begins the collection.
func CollectSoon() {
	if outgrown() {
		begin()
	}
}

func begin() {
	if collecting.CompareAndSwap(false, true) {
		go func() { // nobody needs to wait for it: it holds nothing
			defer collecting.Store(false)
			runtime.GC()
		}()
	}
}

func outgrown() bool {
	live, held := heap()
	room := uint64(leastRoom)
	if onRealNetwork.Load() {
		room = realNetworkRoom
	}
	return held > live+max(live/growthDivisor, room) && !userDecides()
}

func userDecides() bool { return os.Getenv("GOGC") != "" }

// Reader calls [Collect] before each read.
type Reader struct{ io.Reader }

func (r Reader) Read(p []byte) (int, error) {
	Collect()
	return r.Reader.Read(p)
}

// Writer calls [Collect] before each write.
type Writer struct{ io.Writer }

func (w Writer) Write(p []byte) (int, error) {
	Collect()
	return w.Writer.Write(p)
}
