//go:build !purego

package prefetch

// lines asks for every cache line that holds one of n bytes. It reads none.
func lines(address uintptr, n int)
