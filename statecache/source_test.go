package statecache

import (
	"bytes"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

func TestCacheIsASourceForOneThatHoldsNothing(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	empty, err := New(DefaultSettings(), "", types.EmptyRootHash)
	must(err)
	code, batch := []byte{0x5b}, empty.Begin(nil)
	batch.SetCode(keccak.Sum(code), code)
	for i := range byte(40) {
		must(batch.SetAccount(common.Address{i % 8}, 1, new(uint256.Int), keccak.Sum(code)))
		must(batch.SetStorage(common.Address{i % 8}, common.Hash{i}, common.Hash{i + 1}))
	}
	keys := batch.Keys()
	cache, err := batch.Freeze()
	must(err)

	stateless, err := New(Stateless(), "", cache.Root())
	must(err)
	nothing := new(proof.Witness).Index()
	source := cache.Source(keys, nothing)
	for i := range byte(40) {
		if value, err := stateless.Begin(source).Storage(common.Address{i % 8}, common.Hash{i}); err != nil || value != (common.Hash{i + 1}) {
			t.Errorf("slot %d: %s, %v", i, value, err)
		}
	}
	if got, err := source.Code(keccak.Sum(code)); err != nil || !bytes.Equal(got, code) {
		t.Errorf("the code is %x: %v", got, err)
	}
	if _, err := source.Node(common.Hash{}, nil, common.Hash{1}); err == nil {
		t.Error("it gave the root for another hash")
	}
	if _, err := stateless.Begin(cache.Source(nil, nothing)).Storage(common.Address{}, common.Hash{}); err == nil {
		t.Error("it gave the storage of an account that no key names")
	}
}
