// Package prefetch asks the processor for memory that will be read soon.
//
// A read that misses the processor's caches takes as long as hundreds of
// instructions, but dozens can be under way at once. Asking changes nothing but
// speed, and on processors other than amd64 it does nothing at all.
package prefetch

import "unsafe"

// Bytes asks for the contents of a slice.
func Bytes(b []byte) { lines(uintptr(unsafe.Pointer(unsafe.SliceData(b))), len(b)) }

// At asks for n bytes from p on. They need not all belong to *p, and p may be nil.
func At[T any](p *T, n int) { lines(uintptr(unsafe.Pointer(p)), n) }
