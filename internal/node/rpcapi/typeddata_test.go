package rpcapi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ecdsa"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/signer/core/apitypes"
)

// hashTyped returns the hash of typed data in hexadecimal.
func hashTyped(ctx context.Context, text []byte) (string, error) {
	var data typedData
	if err := json.Unmarshal(text, &data); err != nil {
		return "", err
	}
	hash, err := attempt(ctx, &claim{budget: newBudget()}, data.hash)
	return hexutil.Encode(hash), err
}

// The signatures are anvil's and viem's, with the first key of their mnemonic.
func TestTypedDataAreSignedAsByAnvil(t *testing.T) {
	const shop = "0xf1934e916d7d8e05ad6d91450dc8f5fbb39742890bc2fccdbe7590b3cd78f3c22b6e8af7892954902d123e8f0e8afa4026e398c3a0928b2561d35b13438066fb1b"
	key := orPanic(crypto.HexToECDSA("ac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80"))
	method := fmt.Sprintf("eth_signTypedData_v4 %q, ", crypto.PubkeyToAddress(key.PublicKey))
	f := newFixture(t)
	f.serve(t, Wallet{Keys: []*ecdsa.PrivateKey{key}})
	for name, want := range map[string]string{
		"emptyDomain":  "0xb961a316e60584da5049083b3b3e64f33a03a82396424743cdf8a7319b54316d394a5024879a0c6a6de86e7925147362c00f69dee4e08687304f018ba17b5f531c",
		"emptyVersion": "0xf7a43b36e2b66ddc3c47b8f062b1ba5db966ccab5e1fbe538c8d64c5981fb0f36ad7a9d4ec5bf8bda0db4d1daf0a30ec555854ed09fb1a51ab52f5e1fd95c52e1c",
		"extraField":   shop,
		"noDomainType": shop,
	} {
		text, err := os.ReadFile("testdata/typed-data/" + name + ".json")
		check(t, err)
		wantAnswer(t, f, method+string(text), want)
		wantAnswer(t, f, method+fmt.Sprintf("%q", text), want)
	}
	for _, bad := range []string{`null`, `{}`, `"{"`, `[]`, `{"types": {"M": null}, "primaryType": "M"}`, `{"types": {"M": [{"name": "a", "type": "bool"}]}, "primaryType": "M"}`} {
		wantAnswer(t, f, method+bad, "error -32602")
	}
}

// Each hash in the table is what hashTypedData of viem 2.58.13 returns for the data. It
// refuses the data of each error too, but for text as bytes and a boolean as a number.
func TestTypedDataAreHashedAsByViem(t *testing.T) {
	table, err := os.ReadFile("testdata/typed-data/shapes.jsonl")
	check(t, err)
	for line := range bytes.Lines(table) {
		var shape struct {
			Name, Hash, Error string
			Data              json.RawMessage
		}
		check(t, json.Unmarshal(line, &shape))
		got, err := hashTyped(t.Context(), shape.Data)
		if err != nil {
			got = err.Error()
		}
		if want := shape.Hash + shape.Error; got != want {
			t.Errorf("%s: got %s, want %s", shape.Name, got, want)
		}
	}
}

func TestTypedValuesOfEveryWidthAreHashedAsByViem(t *testing.T) {
	const want = "0xe90cd4b995cc0a93fa96bd6c1e200c0ec116197d6a976b17d922d557a8c3bdbb"
	data := typedData{Types: apitypes.Types{}, PrimaryType: "M", Message: apitypes.TypedDataMessage{}}
	add := func(kind string, width int, value string) {
		name := fmt.Sprint("m", len(data.Message))
		data.Types["M"], data.Message[name] = append(data.Types["M"], apitypes.Type{Name: name, Type: fmt.Sprint(kind, width)}), value
	}
	for size := 1; size <= 32; size++ {
		half := new(big.Int).Lsh(common.Big1, uint(8*size-1))
		add("uint", 8*size, "0x"+strings.Repeat("ff", size))
		add("int", 8*size, "-"+half.String())
		add("int", 8*size, half.Sub(half, common.Big1).String())
		add("bytes", size, "0x"+strings.Repeat("ab", size))
	}
	if got, err := hashTyped(t.Context(), orPanic(json.Marshal(data))); got != want {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func TestTypedDataThatViemRefusesAreHashedAsByGeth(t *testing.T) {
	const form = `{"types": {"EIP712Domain": [{"name": "chainId", "type": "uint256"}], "My order": [{"name": "a", "type": %q}]},
		"primaryType": "My order", "domain": {"chainID": 1}, "message": {"a": %s}}`
	for _, c := range []struct{ kind, value, forGeth string }{
		{kind: "uint", value: `7`}, {kind: "int[]", value: `["-7"]`}, {kind: "string", value: `7`, forGeth: `"7"`},
		{kind: "address", value: `"0000000000000000000000000000000000000abc"`}, {kind: "address", value: `"0xF39fd6e51aad88F6F4ce6aB8827279cffFb92266"`},
	} {
		var data apitypes.TypedData
		check(t, json.Unmarshal(fmt.Appendf(nil, form, c.kind, cmp.Or(c.forGeth, c.value)), &data))
		want, _, err := apitypes.TypedDataAndHash(data)
		check(t, err)
		if got, err := hashTyped(t.Context(), fmt.Appendf(nil, form, c.kind, c.value)); got != hexutil.Encode(want) {
			t.Errorf("%v: got %s (%v), want %x", c, got, err, want)
		}
	}
}

func TestWorkOnTypedDataIsBounded(t *testing.T) {
	const member = `{"name": "a", "type": "N[]"}`
	nested := func(members string, levels int) []byte {
		return fmt.Appendf(nil, `{"types": {"N": [%s]}, "primaryType": "N", "message": %s%s}`, members, strings.Repeat(`{"a": [`, levels), strings.Repeat("]}", levels))
	}
	if _, err := hashTyped(t.Context(), nested(member, maxTypedDepth/2)); err != nil {
		t.Errorf("at the limit of depth: %v", err)
	}
	for want, text := range map[string][]byte{
		"nested more than 256 deep": nested(member, maxTypedDepth/2+1),
		"is not of type uint8":      fmt.Appendf(nil, `{"types": {"M": [{"name": "a", "type": "uint8"}]}, "primaryType": "M", "message": {"a": "%0*d"}}`, maxNumberLength+1, 1),
	} {
		if _, err := hashTyped(t.Context(), text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := hashTyped(ctx, nested(member+","+member, 100)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("work that doubles at each level ended with %v", err)
	}
}
