package trace

import (
	"container/list"
	"fmt"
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
