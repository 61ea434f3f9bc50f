package keccak

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
)

func TestSearch(t *testing.T) {
	for want, prefix := range map[string][]byte{"": nil, "0": {0}, "c0f": {12, 0, 15}, "beef": {11, 14, 14, 15}} {
		for _, size := range []int{20, 32} {
			input := Search(prefix, size, func() bool { return true })
			if hash := hex.EncodeToString(crypto.Keccak256(input)); len(input) != size || !strings.HasPrefix(hash, want) {
				t.Errorf("%x has the hash %s, want %d bytes and %s", input, hash, size, want)
			}
		}
	}
	rounds := 3
	if input := Search(make([]byte, 16), 32, func() bool { rounds--; return rounds >= 0 }); input != nil {
		t.Errorf("a search that was stopped found %x", input)
	}
}

// BenchmarkSearch gives the time of one hash, on one core.
func BenchmarkSearch(b *testing.B) {
	left := b.N
	Search(make([]byte, 16), 32, func() bool { left -= searchBatch; return left > -searchBatch })
}
