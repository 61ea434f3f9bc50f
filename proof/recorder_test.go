package proof

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// The keys are many, so that the trie shares the work among goroutines.
func TestRecorderHoldsTheProofsOfWhatWasRead(t *testing.T) {
	rng, m := rand.New(rand.NewPCG(1, 1)), make(model)
	for _, key := range clusteredKeys(rng, 4000) {
		m[key] = key[:]
	}
	keys := slices.SortedFunc(maps.Keys(m), common.Hash.Cmp)
	var changes []Change
	var changed []common.Hash
	for i := 0; i < len(keys); i += 4 {
		changes, changed = append(changes, Change{keys[i], []byte{1}}), append(changed, keys[i])
	}
	whole, want := m.source(t), m.proofs(t, changed...).Nodes

	var encodings []string
	for name, src := range map[string]Source{"an index": whole, "any other source": struct{ Source }{whole}} {
		recorder := NewRecorder(src)
		if _, err := NewTrie(common.Hash{}, m.trie().Hash()).Update(changes, recorder); err != nil {
			t.Fatal(err)
		}
		got := recorder.Witness()
		if len(got.Nodes) != len(want) || !sameNodes(got.Nodes, want) {
			t.Errorf("from %s: %d nodes that are not the %d of go-ethereum's proofs", name, len(got.Nodes), len(want))
		}
		encodings = append(encodings, string(got.Encode()))
	}
	if encodings[0] != encodings[1] {
		t.Error("the order of the nodes depends on the kind of source")
	}
}

func TestListingCodeRecordsNone(t *testing.T) {
	witness, want := &Witness{Codes: [][]byte{{1}, {2, 3}}, Nodes: [][]byte{{4}}}, make(map[common.Hash][]byte)
	for _, code := range witness.Codes {
		want[crypto.Keccak256Hash(code)] = code
	}
	recorder := NewRecorder(witness.Index())
	if got := maps.Collect(Codes(recorder)); !maps.EqualFunc(got, want, slices.Equal) {
		t.Errorf("the code is %x, not %x", got, want)
	}
	if got := recorder.Witness().Codes; len(got) > 0 {
		t.Errorf("%x was recorded", got)
	}
	if got := maps.Collect(Codes(struct{ Source }{recorder})); len(got) > 0 {
		t.Errorf("a source that is no index has %x", got)
	}
}
