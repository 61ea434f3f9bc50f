package genesis

import (
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/internal/testkit"
)

// mainnetHeader has the fields that mainnet's headers had at a time.
func mainnetHeader(time uint64) *types.Header {
	rules := params.MainnetChainConfig
	header := &types.Header{Number: big.NewInt(20_000_000), Time: time, Difficulty: new(big.Int), GasLimit: 30_000_000, GasUsed: 29_000_000, BaseFee: big.NewInt(1e9)}
	if rules.IsShanghai(header.Number, time) {
		header.WithdrawalsHash = &common.Hash{1}
	}
	if rules.IsCancun(header.Number, time) {
		header.ExcessBlobGas, header.BlobGasUsed, header.ParentBeaconRoot = new(uint64(1<<26)), new(uint64(1<<19)), &common.Hash{2}
	}
	if rules.IsPrague(header.Number, time) {
		header.RequestsHash = &common.Hash{3}
	}
	return header
}

func sampleFork(t *testing.T, time uint64) *Genesis {
	plain, _ := sample(t)
	g := testkit.Must(ForkOf(params.MainnetChainConfig, mainnetHeader(time), Overlay{{1}: {Storage: map[common.Hash]common.Hash{{2}: {3}}}}))(t)
	g.Producers, g.BlockTime, g.Cache, g.Fork.Root = plain.Producers, plain.BlockTime, plain.Cache, common.Hash{4}
	return g
}

// Each block is the last before a change of rules, which its fork never makes.
func TestAForkKeepsTheRulesOfItsBlock(t *testing.T) {
	mainnet := params.MainnetChainConfig
	for next, want := range map[uint64]Hardfork{
		*mainnet.ShanghaiTime: "paris", *mainnet.CancunTime: "shanghai", *mainnet.PragueTime: "cancun", *mainnet.OsakaTime: "prague", *mainnet.BPO2Time: Osaka,
	} {
		path, made := filepath.Join(t.TempDir(), "genesis.json"), sampleFork(t, next-1)
		testkit.Check(t, made.Save(path))
		g := testkit.Must(Load(path))(t)
		rules, first := g.Ethereum.Config, g.Block().Header()
		if g.Hardfork() != want || rules.LatestFork(1<<32) != mainnet.LatestFork(next-1) {
			t.Errorf("the rules are %s, and in the end %s, want %s", g.Hardfork(), rules.LatestFork(1<<32), want)
		}
		if first.Hash() != made.Block().Hash() || first.Root != g.Fork.Root {
			t.Errorf("under %s, the first block is %+v", want, first)
		}
		if err := execution.Engine.VerifyHeader(fullstate.NewHeaders(rules, g.Fork.Parent), first); err != nil {
			t.Errorf("under %s, go-ethereum does not take the first block for a child: %v", want, err)
		}
	}
}

func TestBlocksThatCannotBeForked(t *testing.T) {
	osaka := *params.MainnetChainConfig.OsakaTime
	for want, change := range map[string]func(*types.Header){
		"from before the merge":       func(h *types.Header) { h.Difficulty = common.Big1 },
		"whether Amsterdam has begun": func(h *types.Header) { h.SlotNumber = new(uint64) },
		"whether Cancun has begun":    func(h *types.Header) { h.BlobGasUsed = nil },
		"which no chain reaches":      func(h *types.Header) { h.ExcessBlobGas = new(uint64(1 << 50)) },
		"too low a gas limit":         func(h *types.Header) { h.GasLimit = 0 },
	} {
		header := mainnetHeader(osaka)
		change(header)
		if _, err := ForkOf(params.MainnetChainConfig, header, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOnlyOsakaCanBecomeAmsterdam(t *testing.T) {
	g := sampleFork(t, *params.MainnetChainConfig.BPO2Time)
	if testkit.Check(t, g.Activate(Amsterdam)); g.Block().Header().SlotNumber == nil || g.Fork.Overlay[params.BuilderExitAddress].Code == nil {
		t.Error("the first block lacks Amsterdam's slot number or contracts")
	}
	if g.Activate(Osaka) == nil || sampleFork(t, *params.MainnetChainConfig.PragueTime).Activate(Amsterdam) == nil {
		t.Error("rules were taken back or skipped")
	}
}

func TestLoadAFork(t *testing.T) {
	text := string(testkit.Must(sampleFork(t, *params.MainnetChainConfig.OsakaTime).encode())(t))
	for _, c := range []struct{ old, new, want string }{
		{`"version": 2`, `"version": 1`, "has version 1"},
		{`"number": "0x1312d01"`, `"number": "0x1312d02"`, "parent does not match"},
		{`"gasUsed": "0x1ba8140"`, `"gasUsed": "0x1"`, "parent does not match"},
		{`"stateRoot": "0x04`, `"stateRoot": "0x00`, "no stateRoot"},
		{`"alloc": {}`, `"alloc": {"0x` + strings.Repeat("ab", 20) + `": {"balance": "1"}}`, "a fork has no alloc"},
		{`"osakaTime": `, `"osakaTime": 1`, "a devnet's rules do not change"},
		{`"start": `, `"start": 999`, "the fork's start"},
	} {
		path := filepath.Join(t.TempDir(), "genesis.json")
		testkit.Check(t, os.WriteFile(path, []byte(strings.Replace(text, c.old, c.new, 1)), 0o644))
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s as %s: got %v, want %q", c.old, c.new, err, c.want)
		}
	}
}
