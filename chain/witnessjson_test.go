package chain_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"golang.org/x/text/encoding/unicode"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// gethWitness returns a block that reads the hash of its third ancestor, with
// go-ethereum's witness of it.
func gethWitness(t *testing.T) (*types.Block, *stateless.Witness) {
	key, contract := crypto.ToECDSAUnsafe(common.Hash{31: 1}.Bytes()), common.Address{0xc0}
	genesis := &core.Genesis{Config: params.TestChainConfig, Alloc: types.GenesisAlloc{
		crypto.PubkeyToAddress(key.PublicKey): {Balance: big.NewInt(params.Ether)},
		contract:                              {Code: program.New().Push(0).Op(vm.BLOCKHASH).Push(0).Op(vm.SSTORE).Bytes()},
	}}
	geth := must(core.NewBlockChain(rawdb.NewMemoryDatabase(), genesis, ethash.NewFaker(), nil))
	defer geth.Stop()
	db, blocks, _ := core.GenerateChainWithGenesis(genesis, geth.Engine(), 2, nil)
	must(geth.InsertChain(blocks))
	blocks, _ = core.GenerateChain(genesis.Config, blocks[1], geth.Engine(), db, 1, func(_ int, b *core.BlockGen) {
		b.AddTxWithChain(geth, types.MustSignNewTx(key, b.Signer(), &types.LegacyTx{To: &contract, Gas: 100_000, GasPrice: b.BaseFee()}))
	})
	return blocks[0], must(geth.InsertBlockWithoutSetHead(t.Context(), blocks[0], true))
}

func validateAlone(t *testing.T, rules *params.ChainConfig, block *types.Block, witness *proof.Witness) {
	t.Helper()
	parent := witness.Headers[0]
	start := must(chain.NewState(rules, must(statecache.New(statecache.Stateless(), "", parent.Root)), parent))
	testkit.Must(start.Validate(t.Context(), block, witness.Index()))(t)
}

func byHash(parts []hexutil.Bytes) []byte {
	mapped := make(map[common.Hash]hexutil.Bytes)
	for _, part := range parts {
		mapped[crypto.Keccak256Hash(part)] = part
	}
	return must(json.Marshal(mapped))
}

func TestEverySpellingGivesGoEthereumsWitness(t *testing.T) {
	block, made := gethWitness(t)
	ext := made.ToExtWitness()
	bare := must(json.MarshalIndent(ext, "", " "))
	var headers []hexutil.Bytes
	for _, i := range []int{1, 2, 0} {
		headers = append(headers, must(rlp.EncodeToBytes(ext.Headers[i])))
	}
	const parts = `{"state": %s, "codes": %s, "keys": null, "headers": %s}`
	for name, text := range map[string][]byte{
		"bare":           bare,
		"a reply":        fmt.Appendf(nil, `{"jsonrpc": "2.0", "id": 1, "result": %s, "error": null}`, bare),
		"a batch of one": fmt.Appendf(nil, `[{"result": %s, "id": 1}]`, bare),
		"headers in hex": fmt.Appendf(nil, parts, must(json.Marshal(ext.State)), must(json.Marshal(ext.Codes)), must(json.Marshal(headers))),
		"maps":           fmt.Appendf(nil, parts, byHash(ext.State), byHash(ext.Codes), byHash(headers)),
		"RLP in a reply": fmt.Appendf(nil, `{"id": 1, "result": "%#x"}`, must(rlp.EncodeToBytes(made))),
		"by PowerShell":  must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bare)),
	} {
		t.Run(name, func(t *testing.T) {
			witness := testkit.Must(chain.DecodeWitnessJSON(text))(t)
			if !slices.EqualFunc(witness.Headers, made.Headers, func(a, b *types.Header) bool { return a.Hash() == b.Hash() }) {
				t.Error("the headers are not go-ethereum's, newest first")
			}
			if len(witness.Nodes) != len(made.State) || len(witness.Codes) != len(made.Codes) {
				t.Errorf("%d nodes and %d codes, want %d and %d", len(witness.Nodes), len(witness.Codes), len(made.State), len(made.Codes))
			}
			validateAlone(t, params.TestChainConfig, block, witness)
		})
	}
}

func TestPublicWitnesses(t *testing.T) {
	read := func(t *testing.T, path string) []byte { return must(stream.ReadFile(publicdata.Path(t, path))) }
	for _, name := range []string{"mainnet-witnesses/24628607", "fork-witnesses/1920000", "fork-witnesses/15537394"} {
		t.Run(name, func(t *testing.T) {
			block := new(types.Block)
			check(rlp.DecodeBytes(must(os.ReadFile(publicdata.Path(t, name+".block.rlp"))), block))
			validateAlone(t, params.MainnetChainConfig, block, testkit.Must(chain.DecodeWitnessJSON(read(t, name+".witness.json.gz")))(t))
		})
	}
	for name, parent := range map[string]uint64{
		"frontier-witness/mainnet_73141_witness.json":         73140,
		"client-witnesses/ethrex/cache_hoodi_1265656.json.gz": 1265655,
	} {
		witness := testkit.Must(chain.DecodeWitnessJSON(read(t, name)))(t)
		if _, err := witness.Index().Node(common.Hash{}, nil, witness.Headers[0].Root); err != nil || witness.Headers[0].Number.Uint64() != parent {
			t.Errorf("%s: the parent is block %d, and its root node gives %v", name, witness.Headers[0].Number, err)
		}
	}
	if _, err := chain.DecodeWitnessJSON(read(t, "client-witnesses/scroll/witness.json")); err == nil || !strings.Contains(err.Error(), "no headers") {
		t.Errorf("a witness without headers gives %v", err)
	}
}

func TestJSONThatIsNoWitness(t *testing.T) {
	good := string(bytes.TrimSpace(must(os.ReadFile("testdata/1.witness.json"))))
	plain := must(chain.DecodeWitnessJSON([]byte(good)))
	for _, c := range []struct{ text, want string }{
		{"", `no object with "state"`},
		{`{"id": 1}`, `no object with "state"`},
		{good[:len(good)/2], "cut short"},
		{good + "\n" + good, "a second witness"},
		{`{"jsonrpc": "2.0", "id": 1, "result": null}`, "answer is empty"},
		{`{"jsonrpc": "2.0", "id": 1, "error": {"message": "block not found"}}`, "block not found"},
		{`{"number": "0x1", "transactions": []}`, "holds blocks"},
		{`{"state": [], "codes": [], "headers": []}`, "no headers"},
		{"{\"state\": [], \"codes\": [],\r\n\"headers\": [\r\n\"0xc0\"]}", "line 3: the witness's header 0"},
		{"\n" + strings.Replace(good, `"0x`, `"0xz`, 1), "line 2: "},
		{string(plain.Encode()), "malformed JSON"},
	} {
		_, err := chain.DecodeWitnessJSON([]byte(c.text))
		if !errors.As(err, new(*proof.WitnessError)) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q gives %v, want %q", c.text, err, c.want)
		}
	}
}

func FuzzDecodeWitnessJSON(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/1.witness.json")))
	f.Fuzz(func(t *testing.T, text []byte) {
		if witness, err := chain.DecodeWitnessJSON(text); err == nil && len(witness.Headers) == 0 {
			t.Error("a witness has no headers")
		}
	})
}
