package persistent

import "sync/atomic"

// An owner tags the nodes that one batch made. Nobody else can reach them yet,
// so that batch may change them in place. It is a number rather than a pointer
// so that it costs the collector nothing and keeps no batch alive.
type owner uint64

var lastOwner atomic.Uint64

func newOwner() owner {
	return owner(lastOwner.Add(1))
}
