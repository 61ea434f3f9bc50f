package proof

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

// heldSource answers from a trie, by path alone.
type heldSource struct {
	Source
	trie Trie
}

func (s heldSource) Node(_ common.Hash, path []byte, _ common.Hash) ([]byte, error) {
	return s.trie.Held(path), nil
}

func TestHeldFindsEachNodeByItsPath(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var changes []Change
	for range 100 {
		var key common.Hash // mostly zeros, for extensions of odd and even lengths
		for range 3 {
			setNibble(&key, rng.IntN(40), rng.IntN(16))
		}
		changes = append(changes, Change{key, key[:]})
	}
	whole, err := NewTrie(common.Hash{}, common.Hash{}).Cleared().Update(changes, nil)
	if err != nil {
		t.Fatal(err)
	}
	empty := NewTrie(common.Hash{}, whole.Hash())
	for _, c := range changes {
		if value, err := empty.Get(c.Key, heldSource{trie: whole}); err != nil || !bytes.Equal(value, c.Value) {
			t.Errorf("key %s: %x, %v", c.Key, value, err)
		}
	}
	if empty.Held(nil) != nil || whole.Held(bytes.Repeat([]byte{7}, 5)) != nil {
		t.Error("found a node that is not there")
	}
}
