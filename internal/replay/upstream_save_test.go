package replay

import (
	"encoding/json"
	"maps"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/testkit"
)

func filesIn(dir string) map[string]string {
	files := make(map[string]string)
	for _, entry := range must(os.ReadDir(dir)) {
		files[entry.Name()] = string(must(os.ReadFile(filepath.Join(dir, entry.Name()))))
	}
	return files
}

func TestSavedFoldersStandAlone(t *testing.T) {
	n := newNetwork(t)
	url, twice, other := n.serve(t), t.TempDir(), filepath.Join(t.TempDir(), "new")
	save := func(dir string, from, to uint64) *Summary {
		return testkit.Must(newRun(lru(100)).Remote(t.Context(), Node{URL: url, From: &from, To: &to, Save: dir}, n.genesis))(t)
	}
	save(twice, 1, 2)
	save(twice, 2, 3)
	save(other, 4, 4)
	want := save("", 1, 4)
	for _, genesis := range []*core.Genesis{nil, n.genesis} {
		got := testkit.Must(newRun(lru(100)).Files(t.Context(), []string{twice, other}, nil, genesis))(t)
		if got.HeadHash != want.HeadHash || got.Hits != want.Hits || got.WireBytes != want.WireBytes || got.Blocks != 4 {
			t.Errorf("the folders give %+v, and the node %+v", got.Result, want.Result)
		}
	}

	testkit.Check(t, os.Remove(filepath.Join(other, "genesis.json")))
	testkit.Check(t, blockfile.SaveGenesis(other, core.DefaultHoodiGenesisBlock()))
	if _, err := newRun(lru(100)).Files(t.Context(), []string{twice, other}, nil, nil); err == nil || !strings.Contains(err.Error(), "name the one to use") {
		t.Errorf("folders of two chains give %v", err)
	}
}

func TestSavingRefusesAnotherChainsFolder(t *testing.T) {
	n := newNetwork(t)
	url := n.serve(t)
	changed := func(change func(*core.Genesis)) string {
		g := *n.genesis
		g.Config = new(*g.Config)
		change(&g)
		return string(must(json.Marshal(&g)))
	}
	for _, c := range []struct{ name, text, want string }{
		{"genesis.json", changed(func(g *core.Genesis) { g.Config.ChainID = big.NewInt(7) }), "of chain 7"},
		{"devnet.json", changed(func(g *core.Genesis) { g.Timestamp++ }), "first blocks differ"},
		{"genesis.json", changed(func(g *core.Genesis) { g.Config.OsakaTime = new(uint64(1 << 40)) }), "rules"},
		{"genesis.json", "my notes", "will not write over"},
	} {
		dir := t.TempDir()
		testkit.Check(t, os.WriteFile(filepath.Join(dir, c.name), []byte(c.text), 0o644))
		_, err := newRun(lru(100)).Remote(t.Context(), Node{URL: url, To: new(uint64(1)), Save: dir}, n.genesis)
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), c.name) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if !maps.Equal(filesIn(dir), map[string]string{c.name: c.text}) {
			t.Errorf("%s: the folder was changed", c.want)
		}
	}
}

func TestAPublicNetworkIsSavedWithoutItsAccounts(t *testing.T) {
	for name, rules := range map[string]*params.ChainConfig{"mainnet": params.MainnetChainConfig, "sepolia": params.SepoliaChainConfig, "hoodi": params.HoodiChainConfig} {
		dir, genesis := t.TempDir(), must(network.Genesis(name))
		for range 2 {
			testkit.Check(t, blockfile.SaveGenesis(dir, genesis))
		}
		saved := testkit.Must(network.ReadGenesis(filepath.Join(dir, "genesis.json")))(t)
		if len(saved.Alloc) > 0 || saved.Config.Description() != rules.Description() {
			t.Errorf("%s was saved with %d accounts, and the rules\n%s", name, len(saved.Alloc), saved.Config.Description())
		}
	}
}
