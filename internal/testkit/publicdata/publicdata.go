// Package publicdata finds the public data sets that tests check results
// against. None of them is part of this repository.
package publicdata

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// Path returns the path of a data set in the folder that SHALLOWNODE_DATA
// names, by default ../shared/data beside the checkout. Where the data set is
// absent it skips the test, or fails it if CI is set.
func Path(tb testing.TB, elem ...string) string {
	tb.Helper()
	dir := os.Getenv("SHALLOWNODE_DATA")
	if dir == "" {
		_, self, _, _ := runtime.Caller(0)
		dir = filepath.Join(filepath.Dir(self), "..", "..", "..", "..", "shared", "data")
	}
	path := filepath.Join(dir, filepath.Join(elem...))
	if _, err := os.Stat(path); err != nil {
		if os.Getenv("CI") != "" {
			tb.Fatalf("CI needs the public data: %v", err)
		}
		tb.Skipf("public data is absent: %v", err)
	}
	return path
}

// GethChain returns the folder in the go-ethereum module that holds a
// 600-block chain, as chain.rlp and genesis.json.
func GethChain(tb testing.TB) string {
	tb.Helper()
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/ethereum/go-ethereum").Output()
	if err != nil {
		tb.Fatalf("finding the go-ethereum module: %v", err)
	}
	return filepath.Join(strings.TrimSpace(string(out)), "cmd", "devp2p", "internal", "ethtest", "testdata")
}
