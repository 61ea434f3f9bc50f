package devnet

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
	"github.com/shallownode/shallownode/internal/upstream"
)

type liveChain struct {
	*livechain.Chain
	url, genesisFile string
}

// serveChain has ten blocks. The wallet's first account is used and delegated, as on mainnet.
func serveChain(t *testing.T) liveChain {
	g, file := livechain.Genesis("Osaka"), filepath.Join(t.TempDir(), "upstream.json")
	g.Alloc[testkit.Must(keys.Wallet(keys.Mnemonic, 1))(t)[0].Address] = types.Account{Nonce: 7, Balance: big.NewInt(5), Code: types.AddressToDelegation(livechain.Store)}
	testkit.Check(t, os.WriteFile(file, testkit.Must(json.Marshal(g))(t), 0o644))
	live := livechain.New(t, g)
	live.Grow(10, 1, livechain.NewTraffic(1))
	return liveChain{live, endpoint.Serve(t, live.Handler, endpoint.Settings{}).URL, file}
}

// settle is the function of that name for a fork of the chain.
func (l liveChain) settle(t *testing.T, path string, change func(*Config), given ...string) (*Network, error) {
	dir := testkit.Must(openDatadir(t.Context(), path))(t)
	defer dir.close()
	n := &Network{config: DefaultConfig(), dir: dir, upstream: testkit.Must(upstream.ForFork(l.url))(t)}
	defer n.upstream.Close()
	n.config.Fork, n.config.Given = ForkConfig{URL: l.url, Genesis: l.genesisFile}, func(flag string) bool { return slices.Contains(given, flag) }
	change(&n.config)
	n.config.asFork()
	return n, n.settleGenesis(t.Context())
}

func TestAllocChangesOnlyWhatItNames(t *testing.T) {
	live, wallet := serveChain(t), testkit.Must(keys.Wallet(keys.Mnemonic, walletAccounts))(t)
	alloc := withAlloc(t, fmt.Sprintf(`{%q: {"storage": {"0x1": "0x7", "0x02": "0x0"}}, %q: {"nonce": 3, "balance": null}, %q: {"code": "0x", "balance": 9}}`, livechain.Store, wallet[1].Address, livechain.Oracle))
	n := testkit.Must(live.settle(t, t.TempDir(), alloc))(t)
	live.Fork(n.genesis.Ethereum.Config, n.genesis.Block().Header(), func(s *state.StateDB) {
		for _, key := range wallet {
			s.SetBalance(key.Address, new(uint256.Int).Mul(uint256.NewInt(funds), uint256.NewInt(params.Ether)), tracing.BalanceChangeUnspecified)
			s.SetCode(key.Address, nil, tracing.CodeChangeUnspecified)
		}
		s.SetState(livechain.Store, livechain.Word(1), livechain.Word(7))
		s.SetState(livechain.Store, livechain.Word(2), common.Hash{})
		s.SetNonce(wallet[1].Address, 3, tracing.NonceChangeUnspecified)
		s.SetCode(livechain.Oracle, nil, tracing.CodeChangeUnspecified)
		s.SetBalance(livechain.Oracle, uint256.NewInt(9), tracing.BalanceChangeUnspecified)
	})
}

func TestAForksFlags(t *testing.T) {
	live := serveChain(t)
	for _, c := range []struct {
		given  string
		change func(*Config)
		want   string
	}{
		{"", func(*Config) {}, "block 10, chain 31337, 0+3 producers, 1 providers, 0 tps"},
		{"producers", func(c *Config) { c.Producers = 1 }, "0+1 producers"},
		{"shallow-producers", func(c *Config) { c.ShallowProducers = 2 }, "0+2 producers"},
		{"tps", func(c *Config) { c.TPS = 5 }, "5 tps"},
		{"", func(c *Config) { c.Fork.Block = new(int64(0)) }, "block 0,"},
		{"", func(c *Config) { c.Fork.Block = new(int64(-3)) }, "block 7,"},
		{"", func(c *Config) { c.Fork.Block = new(int64(-11)) }, "the upstream's head is block 10"},
		{"", func(c *Config) { c.Fork.Block = new(int64(11)) }, "cannot fork block 11"},
		{"", func(c *Config) { c.Fork.Replay = true }, "chain 4242"},
		{"chain-id", func(c *Config) { c.Fork.Replay = true }, "--fork-replay needs the upstream's, 4242"},
		{"", func(c *Config) { c.Fork.Genesis = "" }, "chain 4242, whose rules are not known"},
		{"", func(c *Config) { c.Fork.Genesis = "../../testdata/chain/genesis.json" }, "and the upstream is on chain 4242"},
		{"", withAlloc(t, `{"`+contract+`": {"ether": "1"}}`), "none of balance, nonce, code and storage"},
		{"", withAlloc(t, `{"`+token.Address.Hex()+`": {"storage": {"0x1": "0x1"}}}`), "block 10,"},
		{"hardfork", func(c *Config) { c.Hardfork = "cancun" }, "block 10 is under osaka rules"},
	} {
		n, err := live.settle(t, t.TempDir(), c.change, c.given)
		got := fmt.Sprint(err)
		if config := n.config; err == nil {
			got = fmt.Sprintf("block %d, chain %d, %d+%d producers, %d providers, %v tps",
				n.genesis.Fork.Parent.Number, n.genesis.Ethereum.Config.ChainID, config.Producers, config.ShallowProducers, config.Providers, config.TPS)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestForksAndOtherNetworksAreNotConfused(t *testing.T) {
	live, plain, forked := serveChain(t), t.TempDir(), t.TempDir()
	testkit.Must(settle(t, plain, func(*Config) {}))(t)
	testkit.Must(live.settle(t, forked, func(c *Config) { c.Producers = 2 }, "producers"))(t)
	if n := testkit.Must(settle(t, forked, func(c *Config) { c.Producers = 2 }, "producers"))(t); n.config.ShallowProducers != 2 || n.config.Providers != 1 || n.config.TPS != 0 {
		t.Errorf("without its URL, the fork resumes as %+v", n.config)
	}
	wantError := func(want string) func(*Network, error) {
		return func(_ *Network, err error) {
			if t.Helper(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
	wantError("it is no fork")(live.settle(t, plain, func(*Config) {}))
	wantError("--fork-block-number needs --fork-url")(settle(t, plain, func(c *Config) { c.Fork.Block = new(int64(1)) }))
	wantError("--fork-genesis needs --fork-url")(settle(t, t.TempDir(), func(c *Config) { c.Fork.Genesis = live.genesisFile }))
	wantError("--fork-replay needs --fork-url")(settle(t, forked, func(c *Config) { c.Fork.Replay = true }))
	wantError("--alloc has account " + common.HexToAddress(contract).Hex())(live.settle(t, forked, withAlloc(t, accountsJSON)))
	wantError("want osaka or amsterdam")(settle(t, t.TempDir(), func(c *Config) { c.Hardfork = "cancun" }))
}
