package blockfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/fileset"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// child returns a block with one transaction, and with its name as extra data.
func child(parent *types.Block, name string) *types.Block {
	header := &types.Header{ParentHash: parent.Hash(), Number: new(big.Int).Add(parent.Number(), big.NewInt(1)), Difficulty: new(big.Int), Extra: []byte(name)}
	return types.NewBlockWithHeader(header).WithBody(types.Body{Transactions: types.Transactions{types.NewTx(&types.LegacyTx{Nonce: 77})}})
}

// g - a1 - a2 - a3 - a4
//
//	\- b2 - b3
var (
	g  = types.NewBlockWithHeader(&types.Header{Number: new(big.Int), Difficulty: new(big.Int)})
	a1 = child(g, "a1")
	a2 = child(a1, "a2")
	a3 = child(a2, "a3")
	a4 = child(a3, "a4")
	b2 = child(a1, "b2")
	b3 = child(b2, "b3")
)

func asRLP(blocks ...*types.Block) (text string) {
	for _, block := range blocks {
		text += string(must(rlp.EncodeToBytes(block)))
	}
	return text
}

func asJSON(block *types.Block) string {
	header := must(json.Marshal(block.Header()))
	return fmt.Sprintf(`%s,"uncles":[],"transactions":%s}`, header[:len(header)-1], must(json.Marshal(block.Transactions())))
}

// witnessOf returns a witness as go-ethereum writes it, with headers as
// objects. Its trie nodes are "root" and the block's name.
func witnessOf(block *types.Block, ancestors ...*types.Block) string {
	witness := stateless.ExtWitness{State: []hexutil.Bytes{[]byte("root"), block.Extra()}}
	for _, ancestor := range ancestors {
		witness.Headers = append(witness.Headers, ancestor.Header())
	}
	return string(must(json.Marshal(witness)))
}

func reply(result string) string { return `{"jsonrpc":"2.0","id":1,"result":` + result + "}" }

// folder writes files whose names say nothing about them.
func folder(t *testing.T, contents ...string) string {
	dir := t.TempDir()
	for i, content := range contents {
		if err := os.WriteFile(filepath.Join(dir, fmt.Sprint("f", i)), []byte(content), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestChain(t *testing.T) {
	read := func(contents []string) (got string) {
		chain, err := OpenChain(t.Context(), gather(t, fileset.Chain, folder(t, contents...)))
		if err != nil {
			return err.Error()
		}
		if chain.GenesisHash != g.Hash() {
			t.Errorf("genesis %s", chain.GenesisHash)
		}
		for block, err := range chain.Blocks() { // a pass that is cut short does not affect the next
			if must(block, err).Hash() != a1.Hash() {
				t.Errorf("the first block is %s", block.Extra())
			}
			break
		}
		for block, err := range chain.Blocks() {
			if err != nil {
				return err.Error()
			}
			got += string(block.Extra())
		}
		return "[" + got + "]"
	}
	for _, c := range []struct {
		contents []string
		want     string
	}{
		{[]string{asRLP(g, a1, a2)}, "[a1a2]"},
		{[]string{asRLP(a4), asRLP(a2, a3), asRLP(a1, a2)}, "[a1a2a3a4]"},
		{[]string{asRLP(g, a1, a2, a1, a2, a3)}, "[a1a2a3]"},
		{[]string{fmt.Sprintf("%#x\n%#x\n", asRLP(a1), asRLP(a2))}, "[a1a2]"},
		{[]string{asRLP(a1), asRLP(a4)}, "f1: item 1: block 4 follows block 1"},
		{[]string{asRLP(a1, a2), asRLP(b2)}, "f1: item 1: block 2 differs"},
		{[]string{asRLP(a1, a2, b3)}, "f0: item 3: block 3 is not a child"},
		{[]string{asRLP(a2, a3)}, "f0: the blocks start at 2"},
		{[]string{asRLP(a1) + "\xc1\x80"}, "f0: item 2: damaged block"},
	} {
		if got := read(c.contents); !strings.Contains(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

// describe lists each pair as block(its witness's nodes/number of headers).
func describe(t *testing.T, pairs []*blockjson.Pair) string {
	var parts []string
	for _, pair := range pairs {
		if pair.Parent.Hash() != pair.Block.ParentHash() || pair.Witness.Headers[0] != pair.Parent || pair.Block.Transactions()[0].Nonce() != 77 {
			t.Errorf("%s has the wrong parent or body", pair.Block.Extra())
		}
		parts = append(parts, fmt.Sprintf("%s(%s/%d)", pair.Block.Extra(), bytes.Join(pair.Witness.Nodes, []byte(",")), len(pair.Witness.Headers)))
	}
	slices.Sort(parts)
	return strings.Join(parts, " ")
}

func TestPairs(t *testing.T) {
	hexWitness := fmt.Sprintf(`{"headers":["%#x"],"codes":null,"state":{"0x00":"0x6134"}}`, must(rlp.EncodeToBytes(a3.Header())))
	dir := folder(t,
		reply(asJSON(a4)), hexWitness,
		witnessOf(a2, g, a1), reply(witnessOf(b2, a1)), fmt.Sprintf("%x", asRLP(b2)),
		asRLP(g, a1, a2), asRLP(a2),
		"["+reply(asJSON(b3))+","+reply(witnessOf(b3, b2, a1, g))+","+reply(witnessOf(a1, g))+"]",
	)
	const want = "a1(root,a1/1) a2(a2,b2,root/2) a4(a4/1) b2(a2,b2,root/2) b3(root,b3/3)"
	pairs := loadPairs(t, dir)
	if got := describe(t, pairs); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if !slices.IsSortedFunc(pairs, func(a, b *blockjson.Pair) int { return a.Block.Number().Cmp(b.Block.Number()) }) {
		t.Error("the pairs are out of order")
	}

	saved := filepath.Join(t.TempDir(), "new", "folder")
	for _, pair := range append(pairs, pairs[0]) {
		if err := Save(saved, pair); err != nil {
			t.Fatal(err)
		}
	}
	if got := describe(t, loadPairs(t, saved)); got != want || len(must(os.ReadDir(saved))) != 2*len(pairs) {
		t.Errorf("after saving: %s", got)
	}
}

func TestWitnessesAsClientsStoreThem(t *testing.T) {
	block, witness, parent := asJSON(a2), witnessOf(a2, a1), a1.Header()
	nodes := [][]byte{[]byte("root"), a2.Extra()}
	withKeys := must(rlp.EncodeToBytes(&stateless.ExtWitness{Headers: []*types.Header{parent}, State: []hexutil.Bytes{nodes[0], nodes[1]}}))
	withoutKeys := must(rlp.EncodeToBytes([]any{[]*types.Header{parent}, [][]byte{}, nodes}))
	halves := fmt.Sprintf(`{"header":%s,"body":{"transactions":%s,"uncles":[]}}`, must(json.Marshal(a2.Header())), must(json.Marshal(a2.Transactions())))
	for name, c := range map[string]struct {
		contents []string
		network  string
	}{
		"RLP":               {contents: []string{block, string(withKeys)}},
		"older RLP, in hex": {contents: []string{block, fmt.Sprintf("%#x\n", withoutKeys)}},
		"the Engine API's":  {contents: []string{block, reply(fmt.Sprintf(`{"status":"VALID","witness":"%#x"}`, withKeys))}},
		"maps by hash": {contents: []string{block, fmt.Sprintf(`{"state":{"%s":"%#x","0x01":"%#x"},"codes":{},"headers":{"%s":"%#x"}}`,
			g.Hash(), nodes[0], nodes[1], a1.Hash(), must(rlp.EncodeToBytes(parent)))}},
		"inside its block": {contents: []string{`{"witness":` + witness + "," + block[1:]}},
		"around its block": {contents: []string{fmt.Sprintf(`{"block":"%#x",%s`, asRLP(a2), witness[1:])}},
		"after its block":  {[]string{`{"blocks":[` + halves + `],"witness":` + witness + `,"network":{"PublicNetwork":"Hoodi"}}`}, "hoodi"},
		"before its block": {[]string{`{"witness":` + witness + `,"block":` + block + `,"network":"sepolia"}`}, "sepolia"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := folder(t, c.contents...)
			if got := describe(t, loadPairs(t, dir)); got != "a2(root,a2/1)" {
				t.Errorf("got %s", got)
			}
			pairs := must(OpenPairs(t.Context(), gather(t, fileset.Witnessed, dir)))
			defer pairs.Close()
			if pairs.Network != c.network {
				t.Errorf("got the network %q", pairs.Network)
			}
		})
	}
}

func TestSpareWitnessIsNoted(t *testing.T) {
	pairs := must(OpenPairs(t.Context(), gather(t, fileset.Witnessed, folder(t, asRLP(a1), witnessOf(a1, g), witnessOf(a3, a2)))))
	if pairs.Len() != 1 || len(pairs.Notes) != 1 || !strings.Contains(pairs.Notes[0], "f2: found no block 3") {
		t.Errorf("%d pairs, notes %q", pairs.Len(), pairs.Notes)
	}
}

func TestBadPairs(t *testing.T) {
	block, witness := asJSON(a1), witnessOf(a1, g)
	change := func(text, from, to string) string { return strings.Replace(text, from, to, 1) }
	for _, c := range []struct{ block, witness, want string }{
		{asRLP(a2), witness, "f0: block 2 has no witness"},
		{"", witness, "f1: found no block 1"},
		{change(block, `"gasUsed":"0x0"`, `"gasUsed":"0x1"`), witness, "f0: line 1: block 1: its fields hash to"},
		{change(block, `"nonce":"0x4d"`, `"nonce":"0x4e"`), witness, "f0: line 1: block 1: transaction 0: its fields hash to"},
		{change(block, `"transactions":[`, `"transactions":["0x00",`), witness, "only the hashes"},
		{change(block, `"uncles":[`, `"uncles":["`+g.Hash().Hex()+`"`), witness, "has uncles"},
		{block, witnessOf(a1), "f1: line 1: the witness has no headers"},
		{block, change(witness, `"gasUsed":"0x0"`, `"gasUsed":"0x1"`), "f1: line 1: the witness's header 0: block 0: its fields hash to"},
		{block, change(witness, `"state":["0x`, "\n"+`"state":["0xz`), "f1: line 2: the witness's state"},
	} {
		pairs, err := OpenPairs(t.Context(), gather(t, fileset.Witnessed, folder(t, c.block, c.witness)))
		if err == nil {
			for _, err = range pairs.All() {
				continue
			}
		}
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got error %v, want one with %q", err, c.want)
		}
	}
}

func TestAccessListsOfJSONBlocks(t *testing.T) {
	list, header := bal.BlockAccessList{{Address: common.Address{1}}}, a1.Header()
	// RLP has no room for an optional field without those before it.
	header.BaseFee, header.WithdrawalsHash, header.BlobGasUsed, header.ExcessBlobGas = new(big.Int), new(common.Hash), new(uint64), new(uint64)
	header.ParentBeaconRoot, header.RequestsHash, header.BlockAccessListHash = new(common.Hash), new(common.Hash), new(list.Hash())
	block, witness := a1.WithSeal(header), witnessOf(a1, g)
	with := func(list string) string { return `{"blockAccessList":` + list + "," + asJSON(block)[1:] }
	inRLP, inJSON := fmt.Sprintf(`"%#x"`, must(rlp.EncodeToBytes(list))), fmt.Sprintf(`[{"address":"%s"}]`, list[0].Address)
	for name, contents := range map[string][]string{
		"in RLP":          {with(inRLP), witness},
		"in JSON":         {with(inJSON), witness},
		"later in a file": {witness + "\n" + with(inRLP)},
	} {
		if got := loadPairs(t, folder(t, contents...))[0].Block.AccessList(); got == nil || got.Hash() != list.Hash() {
			t.Errorf("%s: the block has the list %v", name, got)
		}
	}
	if got := loadPairs(t, folder(t, with("null"), witness))[0].Block.AccessList(); got != nil {
		t.Errorf("null gives the list %v", got)
	}
	for wrong, want := range map[string]string{
		`"0xc0"`:          "f0: line 1: block 1: blockAccessList is not the list",
		`[{"address":1}]`: "f0: line 1: block 1: damaged blockAccessList",
	} {
		if _, err := OpenPairs(t.Context(), gather(t, fileset.Witnessed, folder(t, with(wrong), witness))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}

// FuzzPairs checks that any pair that is read can be encoded, and is a pair.
func FuzzPairs(f *testing.F) {
	f.Add(asJSON(a2) + witnessOf(a2, g, a1))
	f.Add(fmt.Sprintf(`{"state":["0x01"],"headers":["%#x"]} "%#x"`, must(rlp.EncodeToBytes(g.Header())), asRLP(a1)))
	f.Fuzz(func(t *testing.T, content string) {
		set, err := fileset.Gather(t.Context(), []string{"-"}, strings.NewReader(content))
		if err != nil {
			return
		}
		defer set.Close()
		pairs, err := OpenPairs(t.Context(), set)
		if err != nil {
			return
		}
		defer pairs.Close()
		for pair, err := range pairs.All() {
			if err == nil && (pair.Parent.Hash() != pair.Block.ParentHash() || len(pair.Witness.Encode()) == 0 || asRLP(pair.Block) == "") {
				t.Errorf("block %d has the wrong parent", pair.Block.Number())
			}
		}
	})
}
