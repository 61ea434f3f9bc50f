// Package testkit holds what the tests of many packages share. Its folders have
// the end-to-end tests, the public data and the listing of the API.
package testkit

import (
	"os"
	"testing"
)

// Long skips a test that takes too long for the everyday run, unless
// SHALLOWNODE_E2E is set, as .ci/e2e does.
func Long(tb testing.TB) {
	tb.Helper()
	if os.Getenv("SHALLOWNODE_E2E") == "" {
		tb.Skip("a long test: .ci/e2e runs it")
	}
}

// Seeds returns how many seeds a property test takes: all, or with -short, which
// is for the race detector, a sixth of them.
func Seeds(all uint64) uint64 {
	if testing.Short() {
		return max(all/6, 1)
	}
	return all
}
