package proof

import (
	"bytes"
	"errors"
	"math/big"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
)

func sampleWitness() *Witness {
	return &Witness{
		Headers: []*types.Header{{Number: big.NewInt(7), Difficulty: new(big.Int)}},
		Codes:   [][]byte{{0}, bytes.Repeat([]byte{1}, 300)},
		Nodes:   [][]byte{bytes.Repeat([]byte{2}, 40)},
	}
}

func TestIndexFindsEachPartByItsHash(t *testing.T) {
	want := sampleWitness()
	w, err := DecodeWitness(want.Encode())
	if err != nil {
		t.Fatal(err)
	}
	if w.CodeBytes() != 301 || w.NodeBytes() != 40 || w.Size() != 341 {
		t.Errorf("sizes are %d + %d = %d, want 301 + 40", w.CodeBytes(), w.NodeBytes(), w.Size())
	}
	recorder := NewRecorder(w.Index())
	for _, code := range want.Codes {
		if got, err := recorder.Code(crypto.Keccak256Hash(code)); err != nil || !bytes.Equal(got, code) {
			t.Errorf("code is %x, %v; want %x", got, err, code)
		}
	}
	if _, err := recorder.Header(want.Headers[0].Hash()); err != nil {
		t.Error(err)
	}
	_, err = recorder.Node(common.Hash{}, []byte{1, 0xa}, common.Hash{1})
	if err == nil || !strings.Contains(err.Error(), "path 1a of the account trie") {
		t.Errorf("a missing node gives %v", err)
	}
	if got := recorder.Witness(); len(got.Headers) != 1 || len(got.Codes) != 2 || len(got.Nodes) != 0 {
		t.Errorf("recorded %d headers, %d codes and %d nodes; want 1, 2 and 0", len(got.Headers), len(got.Codes), len(got.Nodes))
	}
}

func TestDecodeWitnessRefuses(t *testing.T) {
	good := sampleWitness().Encode()
	manyHeaders := sampleWitness()
	for len(manyHeaders.Headers) <= maxHeaders {
		manyHeaders.Headers = append(manyHeaders.Headers, manyHeaders.Headers[0])
	}
	for name, enc := range map[string][]byte{
		"nothing":          nil,
		"cut short":        good[:len(good)-1],
		"trailing byte":    append(good[:len(good):len(good)], 0),
		"fourth field":     {0xc4, 0xc0, 0xc0, 0xc0, 0xc0},
		"list as a node":   {0xc4, 0xc0, 0xc0, 0xc1, 0xc0},
		"too many headers": manyHeaders.Encode(),
		"tiny parts":       (&Witness{Nodes: make([][]byte, 2*freeParts)}).Encode(),
		"in two lists":     (&Witness{Codes: make([][]byte, freeParts), Nodes: make([][]byte, freeParts)}).Encode(),
		"padded":           (&Witness{Codes: [][]byte{make([]byte, maxParts*bytesPerPart)}, Nodes: make([][]byte, maxParts)}).Encode(),
		"too long":         make([]byte, maxWitnessBytes+1),
	} {
		if _, err := DecodeWitness(enc); !errors.As(err, new(*WitnessError)) {
			t.Errorf("%s: got %v, want a witness error", name, err)
		}
	}
}

// FuzzDecodeWitness compares the decoder with go-ethereum's reflective one.
func FuzzDecodeWitness(f *testing.F) {
	f.Add(sampleWitness().Encode())
	f.Add(new(Witness).Encode())
	f.Fuzz(func(t *testing.T, enc []byte) {
		w, err := DecodeWitness(enc)
		if want := rlp.DecodeBytes(enc, new(Witness)); len(enc) < freeParts && (err == nil) != (want == nil) {
			t.Fatalf("got %v; go-ethereum gives %v", err, want)
		}
		if err == nil && !bytes.Equal(w.Encode(), enc) {
			t.Fatal("does not encode to the same bytes")
		}
	})
}
