package blockfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/trie"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/container"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
)

// statelessInput returns an input for a child of a2 in which no two fields are alike. It
// has a request of each of the given types.
func statelessInput(name string, requestTypes ...byte) filetest.Stateless {
	requests := [][]byte{}
	for _, kind := range requestTypes {
		requests = append(requests, bytes.Repeat([]byte{kind}, 1+[]int{192, 76, 116, 184, 68}[kind]))
	}
	list := &bal.BlockAccessList{{Address: common.Address{1}}}
	header := &types.Header{
		ParentHash: a2.Hash(), Number: big.NewInt(3), Difficulty: new(big.Int), Extra: []byte(name),
		Coinbase: common.Address{2}, Root: common.Hash{3}, MixDigest: common.Hash{4}, GasLimit: 5, GasUsed: 6, Time: 7,
		BaseFee: new(big.Int).Lsh(big.NewInt(8), 100), BlobGasUsed: new(uint64(9)), ExcessBlobGas: new(uint64(10)), SlotNumber: new(uint64(11)),
		ParentBeaconRoot: &common.Hash{12}, RequestsHash: new(types.CalcRequestsHash(requests)), BlockAccessListHash: new(list.Hash()),
	}
	body := &types.Body{
		Transactions: types.Transactions{types.NewTx(&types.LegacyTx{Nonce: 13}), types.NewTx(&types.BlobTx{BlobHashes: []common.Hash{{14}, {15}}})},
		Withdrawals:  types.Withdrawals{{Index: 16, Validator: 17, Address: common.Address{18}, Amount: 19}},
	}
	return filetest.Stateless{
		Block: types.NewBlock(header, body, nil, trie.NewStackTrie(nil)).WithAccessListUnsafe(list), Requests: requests, ChainID: 20,
		Witness: &proof.Witness{Nodes: [][]byte{[]byte("root"), []byte(name)}, Codes: [][]byte{{21}, {22}}, Headers: []*types.Header{a2.Header(), a1.Header()}},
	}
}

func requestOf(in filetest.Stateless) string {
	requests := []hexutil.Bytes{}
	for _, request := range in.Requests {
		requests = append(requests, request)
	}
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"engine_newPayloadV5","params":[%s,%s,"%s",%s]}`,
		must(json.Marshal(engine.BlockToExecutableData(in.Block, nil, nil, nil).ExecutionPayload)),
		must(json.Marshal(in.Block.Transactions()[1].BlobHashes())), in.Block.BeaconRoot(), must(json.Marshal(requests)))
}

// readPairs reads standard input to its end.
func readPairs(t *testing.T, content string) (pairs *Pairs, loaded []*blockjson.Pair, err error) {
	set, err := fileset.Gather(t.Context(), []string{"-"}, strings.NewReader(content))
	if err != nil {
		return nil, nil, err
	}
	defer set.Close()
	if set.Kind != fileset.Witnessed {
		return nil, nil, errors.New("standard input has no witnesses")
	}
	if pairs, err = OpenPairs(t.Context(), set); err != nil {
		return nil, nil, err
	}
	defer pairs.Close()
	for pair, err := range pairs.All() {
		if err != nil {
			return nil, nil, err
		}
		loaded = append(loaded, pair)
	}
	return pairs, loaded, nil
}

func wantPair(t *testing.T, got *blockjson.Pair, block *types.Block, witness *proof.Witness) {
	t.Helper()
	if asRLP(got.Block) != asRLP(block) {
		t.Errorf("got the block %+v, want %+v", got.Block.Header(), block.Header())
	}
	if !bytes.Equal(got.Witness.Encode(), witness.Encode()) {
		t.Errorf("got the witness %+v, want %+v", got.Witness, witness)
	}
}

func TestStatelessInputs(t *testing.T) {
	for layout, c := range map[string]struct {
		filetest.Layout
		in filetest.Stateless
	}{
		"earliest":    {filetest.Earliest, statelessInput("c3", 0, 1, 2)},
		"no prefix":   {filetest.Unprefixed, statelessInput("c3", 0, 1, 2)},
		"public keys": {filetest.WithKeys, statelessInput("c3", 1, 4)},
		"current":     {filetest.Current, statelessInput("c3", 0, 1, 2, 3, 4)},
		"no requests": {filetest.Current, statelessInput("")},
	} {
		raw := c.in.Encode(c.Layout)
		member := fmt.Sprintf(`{"statelessInputBytes":"%#x"}`, raw)
		for form, content := range map[string]string{
			"raw": raw, "packed": filetest.Zstd(raw), "hex": fmt.Sprintf("%#x\n", raw), "JSON": member,
			"copied":           `[{},` + member + `]`,
			"nameless test":    `{"network":"Amsterdam","blocks":[` + member + `]}`,
			"test":             `{"t":{"blocks":[` + member + `],"network":"Amsterdam"}}`,
			"beside its block": filetest.Tar(map[string]string{"a": asRLP(c.in.Block), "b": raw}),
		} {
			t.Run(layout+"/"+form, func(t *testing.T) {
				pairs, got, err := readPairs(t, content)
				if err != nil || len(got) != 1 {
					t.Fatalf("got %d pairs, %v", len(got), err)
				}
				wantPair(t, got[0], c.in.Block, c.in.Witness)
				if got[0].Block.AccessList() == nil {
					t.Error("the block has lost its access list")
				}
				if pairs.ChainID != "20" || pairs.Network != "" || pairs.Fork != "" {
					t.Errorf("got %+v", pairs.Origin)
				}
			})
		}
	}
}

// TestPublicStatelessInputs holds execution-specs' SSZ against the RLP and JSON beside it.
func TestPublicStatelessInputs(t *testing.T) {
	compared := 0
	for _, f := range gather(t, fileset.Witnessed, publicdata.Path(t, "zkevm-fixtures")).Files {
		err := f.Each(t.Context(), func(r *record.Record) error {
			encoded := must(r.Get(record.StatelessInput).Bytes())
			got := must(container.DecodeStateless(encoded))
			if asRLP(got.Block) != string(must(r.Get(record.TestRLP).Bytes())) {
				t.Errorf("%s: the blocks differ", f.Name)
			}
			wantPair(t, got.Pair, got.Block, must(blockjson.DecodeWitness(must(r.Get(record.TestWitness).Object()))))
			// The tests' own encoder gives the same bytes.
			if (filetest.Stateless{Block: got.Block, Witness: got.Witness, ChainID: *got.ChainID}).Encode(filetest.Earliest) != string(encoded) {
				t.Errorf("%s: the encodings differ", f.Name)
			}
			compared++
			return nil
		})
		if err != nil {
			t.Error(err)
		}
	}
	if compared != 2 {
		t.Errorf("compared %d blocks", compared)
	}
}

func testOf(name, members string, blocks ...*types.Block) string {
	var texts []string
	for _, block := range blocks {
		parent := map[common.Hash]*types.Block{g.Hash(): g, a1.Hash(): a1}[block.ParentHash()]
		texts = append(texts, fmt.Sprintf(`{"transactions":[],"executionWitness":%s,"rlp":"%#x","blocknumber":"%d"}`, witnessOf(block, parent), asRLP(block), block.Number()))
	}
	return fmt.Sprintf(`"%s":{"blocks":[%s],%s}`, name, strings.Join(texts, ","), members)
}

func TestBlockchainTests(t *testing.T) {
	const own = `"network":"Osaka","genesisRLP":"0x","config":{"chainid":"0x07"}`
	rejected := `"bad":{"blocks":[{"rlp":"0x00","expectException":"BlockException.RLP"}],` + own + `}`
	pairs, got, err := readPairs(t, "{"+rejected+","+testOf("first", own, a1, a2)+","+testOf("second", own, a1, b2)+"}")
	if err != nil || len(got) != 3 {
		t.Fatalf("got %d pairs, %v", len(got), err)
	}
	for _, pair := range got {
		if want := [][]byte{[]byte("root"), pair.Block.Extra()}; !slices.EqualFunc(pair.Witness.Nodes, want, bytes.Equal) {
			t.Errorf("%s has the nodes %q, and not just its own", pair.Block.Extra(), pair.Witness.Nodes)
		}
	}
	if pairs.Origin != (Origin{ChainID: "7", Fork: "Osaka"}) {
		t.Errorf("got %+v", pairs.Origin)
	}
	if len(pairs.Notes) != 1 || !strings.HasSuffix(pairs.Notes[0], "invalid: 1") {
		t.Errorf("got the notes %q", pairs.Notes)
	}
}

func TestBadContainers(t *testing.T) {
	in := statelessInput("c3", 0)
	raw, request, witness := in.Encode(filetest.Current), requestOf(in), witnessOf(in.Block, a2)
	change := func(text, from, to string) string { return strings.Replace(text, from, to, 1) }
	with := func(headers ...*types.Header) string {
		changed := in
		changed.Witness = &proof.Witness{Headers: headers}
		return changed.Encode(filetest.Current)
	}
	other := in
	other.ChainID = 21
	if _, _, err := readPairs(t, request+witness); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ content, want string }{
		{"\x16\x01" + raw[2:], "the prefix 0x1601, which is not known"},
		{"\x00\x01" + raw[2:], "the prefix 0x0001, which is not known"},
		{raw[2:], "layout is not known: its fixed part has 16 bytes"},
		{in.Encode(filetest.Layout{Prefix: "\x15\x01", RequestTypes: 5, After: [][]byte{nil, nil}}), "its fixed part has 24 bytes"},
		{in.Encode(filetest.Layout{Prefix: "\x15\x01", RequestTypes: 6}), "it has 6 lists of requests"},
		{in.Encode(filetest.Layout{Prefix: "\x15\x01", RequestTypes: 5, After: [][]byte{nil}, Config: make([]byte, 12)}), "tests-zkevm v0.6"},
		{`{"statelessInputBytes":"0x1502ffff"}`, "line 1: the stateless input starts with 0x1502ffff"},
		{`{"statelessInputBytes":"0x15z"}`, "is not hex data"},
		{change(raw, "c3", "c4"), "the payload of block 3: blockhash mismatch"},
		{raw[:300], "damaged"},
		{raw[:len(raw)-1], "the witness's header 1"},
		{raw + "\x00", "the witness's header 1"},
		{with(), "the witness has no headers"},
		{with(a1.Header()), "not that of the parent of block 3"},
		{with(slices.Repeat([]*types.Header{a2.Header()}, 1025)...), "1024"},
		{in.Test() + "\n" + other.Test(), `line 2: it is of the chain "21", and earlier input of "20"`},
		{change(in.Test(), `"chainid":"0x14"`, `"chainid":"0x1"`), `it is of the chain "1"`},
		{in.Test() + "\n" + request, `line 2: "jsonrpc" is not a blockchain test`},
		{in.Test()[:200], "line 1: the file is cut short"},
		{change(in.Test(), `}]`, "},\n"+`{"rlp":"0xc0"}]`), "line 2: a block needs rlp and executionWitness"},
		{"{" + testOf("a", `"network":"Osaka","genesisRLP":""`, a1) + "," + testOf("b", `"network":"Prague","genesisRLP":""`, a2) + "}", `of the fork "Prague"`},
		{change(request, `"gasUsed":"0x6"`, `"gasUsed":"0x7"`) + witness, "blockhash mismatch"},
		{change(request, `"withdrawals":[`, `"withdrawals":[null,`) + witness, "a withdrawal is null"},
		{change(request, `"params":[`, `"params":[1,`) + witness, "the request has 5"},
		{change(request, `"stateRoot"`, `"root"`) + witness, "param 1: missing required field 'stateRoot'"},
		{witness + string(must(json.Marshal(engine.BlockToExecutableData(in.Block, nil, nil, nil).ExecutionPayload))), "an Engine API payload alone"},
	} {
		_, _, err := readPairs(t, c.content)
		if err == nil || !strings.HasPrefix(err.Error(), "standard input: ") || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %.400v, want %q", err, c.want)
		}
	}
}

func FuzzContainers(f *testing.F) {
	in := statelessInput("c3", 1)
	for _, seed := range []string{
		in.Encode(filetest.Unprefixed), in.Encode(filetest.WithKeys), in.Encode(filetest.Current), in.Test(),
		requestOf(in) + witnessOf(in.Block, a2), "{" + testOf("t", `"network":"Osaka"`, a1, a2) + "}",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if _, _, err := readPairs(t, string(content)); err != nil && !strings.Contains(err.Error(), "standard input") && !strings.Contains(err.Error(), "left out") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
