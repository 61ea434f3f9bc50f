package trace

import (
	"bytes"
	"compress/gzip"
	"container/list"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

// load returns the trace at the paths, and its blocks.
func load(t *testing.T, paths ...string) (*Trace, []*Block) {
	t.Helper()
	trace, err := OpenPaths(t.Context(), paths, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { trace.Close() })
	return trace, collect(t, trace)
}

func collect(t *testing.T, trace *Trace) (blocks []*Block) {
	t.Helper()
	for block, err := range trace.Blocks() {
		if err != nil {
			t.Fatal(err)
		}
		blocks = append(blocks, block)
	}
	if len(blocks) != trace.Len {
		t.Fatalf("got %d blocks, but Len is %d", len(blocks), trace.Len)
	}
	return blocks
}

// files maps names to content.
type files map[string]string

// write puts the files in a new folder.
func (f files) write(t testing.TB) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "in")
	for name, content := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// address returns an address with letters in it, so that case matters.
func address(n int) common.Address { return common.HexToAddress(fmt.Sprintf("0xabcdef%034x", n)) }

func account(n int, op Op) Access { return Access{Key{Address: address(n)}, op} }

func slot(n int, slot byte, op Op) Access {
	return Access{Key{address(n), common.BytesToHash([]byte{slot}), true}, op}
}

// lruHits counts hits with a map and a list: an access hits if the cache held
// it before its block.
func lruHits(blocks []*Block, capacity int) (hits int) {
	order, held := list.New(), make(map[Key]*list.Element)
	for _, block := range blocks {
		for _, access := range block.Accesses {
			if element, ok := held[access.Key]; ok {
				hits++
				order.MoveToBack(element)
			} else {
				held[access.Key] = order.PushBack(access.Key)
			}
		}
		for order.Len() > capacity {
			delete(held, order.Remove(order.Front()).(Key))
		}
	}
	return hits
}

func gzipped(content string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(w.Write([]byte(content)))
	w.Close()
	return packed.String()
}
