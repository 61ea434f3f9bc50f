//go:build linux || darwin

package keccak

import (
	"os"
	"syscall"
	"testing"
)

func TestInputsNextToUnreadableMemory(t *testing.T) {
	size := os.Getpagesize()
	pages, err := syscall.Mmap(-1, 0, 3*size, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Munmap(pages) })
	page := pages[size : 2*size]
	if err := syscall.Mprotect(page, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	copy(page, randomInputs(0, size)[0])
	var inputs [][]byte
	for n := range 3 * rate {
		inputs = append(inputs, page[:n], page[size-n:])
	}
	checkAllWays(t, inputs)
}
