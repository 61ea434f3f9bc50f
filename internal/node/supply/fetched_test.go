package supply

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

func TestFetchedPartsLastWhileTheyAreRead(t *testing.T) {
	var f fetched
	wanted := []byte("wanted")
	f.put(&proof.Witness{Codes: [][]byte{wanted}})
	for round := range byte(100) {
		f.age()
		if f.part(crypto.Keccak256Hash(wanted)) == nil {
			t.Fatalf("round %d: the part that is read has gone", round)
		}
		f.put(&proof.Witness{Nodes: [][]byte{{round}}})
		f.name([]common.Hash{{round}})
		if held := len(f.young) + len(f.old) + len(f.named); held > 5 {
			t.Fatalf("round %d: %d entries are held", round, held)
		}
	}
}

func TestNamedCodeIsAskedForInTheOrderOfReading(t *testing.T) {
	var f fetched
	var named []common.Hash
	for i := range 1000 {
		named = append(named, crypto.Keccak256Hash([]byte{byte(i >> 8), byte(i)}))
	}
	f.name(named)
	f.put(&proof.Witness{Codes: [][]byte{{0, 11}}})
	if got, want := f.codesFrom(named[10]), slices.Concat(named[10:11], named[12:11+protocol.MaxCodes]); !slices.Equal(got, want) {
		t.Errorf("%d codes are asked for, want %d: those from the missing one on, but for the one that is held", len(got), len(want))
	}
}
