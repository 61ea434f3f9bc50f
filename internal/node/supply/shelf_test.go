package supply

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/proof"
)

// The model is a list of witnesses, whose weight is worked out anew each time.
func TestShelfAgainstAList(t *testing.T) {
	const budget = 20_000
	type item struct {
		key   common.Hash
		whole bool
		parts [][]byte
	}
	var list []item
	held := func() (parts map[string]bool, weight int) {
		parts = map[string]bool{}
		for _, it := range list {
			weight += witnessOverhead + useOverhead*len(it.parts)
			for _, p := range it.parts {
				parts[string(p)] = true
			}
		}
		for p := range maps.Keys(parts) {
			weight += partOverhead + len(p)
		}
		return parts, weight
	}
	content := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1+10*i) }

	s, rng := newShelf(budget), rand.New(rand.NewPCG(1, 1))
	for step := range 2000 {
		next := item{key: common.Hash{byte(rng.IntN(40))}, whole: rng.IntN(3) == 0}
		for _, i := range rng.Perm(60)[:rng.IntN(1+rng.IntN(60))] {
			next.parts = append(next.parts, content(i))
		}
		old := slices.IndexFunc(list, func(it item) bool { return it.key == next.key })
		want := old < 0 || !list[old].whole && (next.whole || len(next.parts) >= len(list[old].parts))
		if want {
			list = append(slices.DeleteFunc(list, func(it item) bool { return it.key == next.key }), next)
		}
		parts, weight := held()
		for ; weight > budget; parts, weight = held() {
			list = list[1:]
		}

		half := len(next.parts) / 2
		kept := s.put(next.key, label{whole: next.whole}, &proof.Witness{Nodes: next.parts[:half], Codes: next.parts[half:]})
		if kept != want || s.free != budget-weight || s.witnesses.Len() != len(list) {
			t.Fatalf("step %d: kept %t, %d bytes free, %d witnesses; want %t, %d, %d", step, kept, s.free, s.witnesses.Len(), want, budget-weight, len(list))
		}
		for i := range 60 {
			if has := s.part(crypto.Keccak256Hash(content(i))) != nil; has != parts[string(content(i))] {
				t.Fatalf("step %d, part %d is held: %t", step, i, has)
			}
		}
		for _, it := range list {
			if w, _ := s.get(it.key); !slices.EqualFunc(slices.Concat(w.witness().Nodes, w.witness().Codes), it.parts, bytes.Equal) {
				t.Fatalf("step %d: witness %x has changed", step, it.key[0])
			}
		}
	}
}

// Most witnesses are empty or small, and would take hours to spend the budget.
func TestShelfLevelsOffAtThePoolsSize(t *testing.T) {
	s, level := newShelf(builderBudget), 0
	for i := range 3 * poolTransactions {
		key := crypto.Keccak256Hash(binary.BigEndian.AppendUint64(nil, uint64(i)))
		s.put(key, label{whole: true}, &proof.Witness{Nodes: [][]byte{key[:]}})
		if i < poolTransactions {
			level = s.free
		}
	}
	if s.witnesses.Len() != poolTransactions || len(s.parts) != poolTransactions || s.free != level {
		t.Errorf("%d witnesses, %d parts and %d free bytes; want %d of each and %d", s.witnesses.Len(), len(s.parts), s.free, poolTransactions, level)
	}
}
