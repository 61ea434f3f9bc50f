package proof

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

// TestPublicVectors runs the vectors of ethereum/tests whose keys are hashed,
// as those of the state are.
func TestPublicVectors(t *testing.T) {
	for _, file := range []string{"trietest_secureTrie.json", "trieanyorder_secureTrie.json", "hex_encoded_securetrie_test.json"} {
		data, err := os.ReadFile(publicdata.Path(t, "trie-tests", file))
		if err != nil {
			t.Fatal(err)
		}
		var vectors map[string]struct {
			In   json.RawMessage
			Root common.Hash
		}
		if err := json.Unmarshal(data, &vectors); err != nil || len(vectors) == 0 {
			t.Fatalf("%s: %d vectors, %v", file, len(vectors), err)
		}
		for name, vector := range vectors {
			changes := vectorChanges(t, vector.In)
			empty := NewTrie(common.Hash{}, types.EmptyRootHash)
			atOnce, err := empty.Update(changes, nil)
			oneByOne := empty
			for i := 0; i < len(changes) && err == nil; i++ {
				oneByOne, err = oneByOne.Update(changes[i:i+1], nil)
			}
			if err != nil || atOnce.Hash() != vector.Root || oneByOne.Hash() != vector.Root {
				t.Errorf("%s %s: roots %s and %s, want %s (error: %v)", file, name, atOnce.Hash(), oneByOne.Hash(), vector.Root, err)
			}
		}
	}
}

// vectorChanges reads a list of pairs, or an object.
func vectorChanges(t *testing.T, in json.RawMessage) (changes []Change) {
	var pairs [][2]string
	if json.Unmarshal(in, &pairs) != nil {
		var object map[string]string
		if err := json.Unmarshal(in, &object); err != nil {
			t.Fatal(err)
		}
		for key, value := range object {
			pairs = append(pairs, [2]string{key, value})
		}
	}
	decode := func(s string) []byte {
		if strings.HasPrefix(s, "0x") {
			return common.FromHex(s)
		}
		return []byte(s)
	}
	for _, pair := range pairs {
		changes = append(changes, Change{Key: crypto.Keccak256Hash(decode(pair[0])), Value: decode(pair[1])})
	}
	return changes
}
