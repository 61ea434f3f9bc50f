//go:build !amd64 || purego

package prefetch

func lines(uintptr, int) {}
