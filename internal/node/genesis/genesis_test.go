package genesis

import (
	"encoding/json"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/statecache"
)

func sample(t testing.TB) (*Genesis, string) {
	g, err := New([]common.Address{{1}, {2}}, 300*time.Millisecond, statecache.DefaultSettings(), types.GenesisAlloc{{3}: {Balance: big.NewInt(7)}})
	if err != nil {
		t.Fatal(err)
	}
	text, err := g.encode()
	if err != nil {
		t.Fatal(err)
	}
	return g, string(text)
}

func terms(g *Genesis) Terms { return g.Terms(g.Block()) }

func TestSavedFileIsOursAndGoEthereums(t *testing.T) {
	g, text := sample(t)
	path := filepath.Join(t.TempDir(), "genesis.json")
	if err := g.Save(path); err != nil {
		t.Fatal(err)
	}
	loaded, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := terms(g).Compare(terms(loaded)); err != nil {
		t.Error(err)
	}
	var stock core.Genesis
	if err := json.Unmarshal([]byte(text), &stock); err != nil || stock.ToBlock().Hash() != g.Ethereum.ToBlock().Hash() {
		t.Errorf("go-ethereum reads another genesis: %v", err)
	}
}

func TestBlockIsGoEthereums(t *testing.T) {
	g, _ := sample(t)
	g.Ethereum.Alloc[common.Address{4}] = types.Account{}
	g.Ethereum.Alloc[common.Address{5}] = types.Account{Nonce: 9, Storage: map[common.Hash]common.Hash{{1}: {}, {2}: {31: 1}, {3}: {1}}}
	g.Ethereum.Alloc[common.Address{6}] = types.Account{Storage: map[common.Hash]common.Hash{{1}: {}}}
	if got, want := g.Block(), g.Ethereum.ToBlock(); got.Hash() != want.Hash() || got.Size() != want.Size() {
		t.Errorf("got %+v\nwant %+v", got.Header(), want.Header())
	}
}

func TestLoad(t *testing.T) {
	_, text := sample(t)
	for _, c := range []struct{ old, new, want string }{
		{"{\n", "\ufeff{\r\n", ""},
		{`"version": 1,`, `"version": 1`, "genesis.json:4: "},
		{`"shallow"`, `"deep"`, ""},
		{strings.ToLower(params.WithdrawalQueueAddress.Hex()[2:]), strings.Repeat("ab", 20), "lacks the system contract"},
		{`"terminalTotalDifficulty": 0,`, ``, "only proof-of-stake"},
		{`"version": 1`, `"version": 3, "new": true`, "has version 3"},
		{`"version": 1`, `"version": 2`, "has version 2"},
		{`"capacity"`, `"size"`, `unknown field "size"`},
		{`"lru"`, `"mru"`, "unknown cache policy"},
		{`"blockTimeMs": 300`, `"blockTimeMs": 0`, "the block time is 0s"},
		{`"0x02000`, `"0x01000`, "listed twice"},
		{`"osakaTime": 0`, `"osakaTime": 99999999999`, "Osaka rules apply from block 0"},
		{`"osakaTime": 0`, `"osakaTime": 0, "amsterdamTime": 0`, ""},
		{`"osakaTime": 0`, `"osakaTime": 0, "amsterdamTime": 99999999999`, "a devnet's rules do not change"},
		{`"osakaTime": 0`, `"osakaTime": 0, "amsterdamTime": 0, "bogotaTime": 0`, "after Amsterdam"},
		{`"osakaTime": 0`, `"osakaTime": 0, "binaryTrieTime": 9`, "binary state trie"},
		{`"osakaTime": 0`, `"osakaTime": 0, "ubtTime": 9`, "binary state trie"},
		{`"osakaTime": 0`, `"osakaTime": 0, "enableUBTAtGenesis": true`, "binary state trie"},
		{`"osakaTime": 0`, `"osakaTime": 0, "ubtTime": null, "enableUBTAtGenesis": false`, ""},
		{`"chainId": 31337,`, ``, "chainId"},
		{`"difficulty": "0x0"`, `"difficulty": "0x1"`, "after the merge"},
		{`"balance": "0x7"`, `"balance": "-7"`, "out of range"},
		{`"gasLimit": "0x3938700"`, `"gasLimit": "0x0"`, "gasLimit"},
		{`"timestamp": "0x`, `"timestamp": "0xffffffff`, "timestamp"},
		{`"baseFeePerGas": "0x3b9aca00"`, `"baseFeePerGas": "-1"`, "baseFeePerGas"},
	} {
		path := filepath.Join(t.TempDir(), "genesis.json")
		if err := os.WriteFile(path, []byte(strings.Replace(text, c.old, c.new, 1)), 0o644); err != nil {
			t.Fatal(err)
		}
		_, err := Load(path)
		if c.want == "" && err != nil || c.want != "" && (err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path)) {
			t.Errorf("%s as %s: got %v, want %q", c.old, c.new, err, c.want)
		}
	}
}

func TestTermsNameWhatDiffers(t *testing.T) {
	for want, change := range map[string]func(*Genesis){
		"": func(g *Genesis) {
			slices.Reverse(g.Producers)
			g.Cache.RecentBlocks++
		},
		"its genesis block":           func(g *Genesis) { g.Ethereum.GasLimit++ },
		"its chain id is 1,":          func(g *Genesis) { g.Ethereum.Config.ChainID = common.Big1 },
		"its fork schedule":           func(g *Genesis) { g.Ethereum.Config.BPO1Time = new(uint64(1 << 40)) },
		"its producer list":           func(g *Genesis) { g.Producers = g.Producers[:1] },
		"its block time is 2000ms,":   func(g *Genesis) { g.BlockTime = 2 * time.Second },
		"its recent blocks is 6, our": func(g *Genesis) { g.Cache.Policy = statecache.Recent },
	} {
		ours, _ := sample(t)
		theirs, _ := sample(t)
		theirs.Ethereum.Timestamp = ours.Ethereum.Timestamp
		change(theirs)
		if err := terms(ours).Compare(terms(theirs)); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// What parses must make a genesis block, and survive being saved.
func FuzzParse(f *testing.F) {
	g, _ := sample(f)
	g.Ethereum.Alloc = types.GenesisAlloc{{3}: {Balance: big.NewInt(7), Code: []byte{0}, Storage: map[common.Hash]common.Hash{{1}: {2}}}}
	text, _ := g.encode()
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		g, err := parse(text)
		if err != nil {
			return
		}
		if g.Block().Hash() != g.Ethereum.ToBlock().Hash() {
			t.Fatal("go-ethereum makes another block")
		}
		if !g.IsDevnet() {
			return
		}
		if text, err = g.encode(); err != nil {
			t.Fatal(err)
		}
		again, err := parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if err := terms(g).Compare(terms(again)); err != nil {
			t.Fatal(err)
		}
	})
}

func TestPublicNetworks(t *testing.T) {
	for name, want := range map[string]common.Hash{"mainnet": params.MainnetGenesisHash, "sepolia": params.SepoliaGenesisHash, "Hoodi": params.HoodiGenesisHash} {
		g, err := Named(name)
		if err != nil {
			t.Fatal(err)
		}
		if err := g.Check(); err != nil || g.IsDevnet() || g.Block().Hash() != want {
			t.Errorf("%s has the genesis block %s, want %s: %v", name, g.Block().Hash(), want, err)
		}
	}
}
