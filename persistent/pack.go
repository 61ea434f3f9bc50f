package persistent

import "math/rand/v2"

// minPackInterval spares tiny caches from packing all the time.
const minPackInterval = 32

// packInterval returns how many touches may pass before a cache that has just
// been packed is packed again: one to two times its size, which amortises the
// cost. It is random so that nobody can foresee the batch that will pay, and
// build forks on its parent to make a node pay again and again.
func packInterval(size int) uint32 {
	n := uint32(max(size, minPackInterval))
	return n + rand.Uint32N(n)
}

// refill puts the entries of one store into another, in order.
func refill[K comparable, V any](to, from store[K, V]) {
	for key, value := range from.each {
		to.put(key, value)
	}
}
