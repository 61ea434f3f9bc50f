package devnet

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

const (
	otherMnemonic = "abandon abandon abandon abandon abandon abandon abandon abandon abandon abandon abandon about"
	contract      = "00000000000000000000000000000000000000aa"
	accountsJSON  = `{"` + contract + `": {"balance": "7", "nonce": "0x2", "code": "0x00", "storage": {"0x01": "0x02"}}}`
)

// settle opens a datadir as a devnet that was given some flags would.
func settle(t *testing.T, path string, change func(*Config), given ...string) (*Network, error) {
	t.Helper()
	dir, err := openDatadir(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	defer dir.close()
	n := &Network{config: DefaultConfig(), dir: dir}
	n.config.Accounts, n.config.Given = 5, func(flag string) bool { return slices.Contains(given, flag) }
	change(&n.config)
	return n, n.settleGenesis(t.Context())
}

func withAlloc(t *testing.T, text string) func(*Config) {
	path := filepath.Join(t.TempDir(), "alloc.json")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return func(c *Config) { c.Alloc = path }
}

func TestAllocIsReadOrRefusedWithItsPlace(t *testing.T) {
	for text, want := range map[string]string{
		accountsJSON: "",
		"\uFEFF" + `{"config": {"chainId": 1}, "alloc": ` + accountsJSON + "}\r\n": "",
		"{\n\"alloc\": oops}":                             "alloc.json:2",
		`{"alloc": ` + accountsJSON + `, "accounts": []}`: "",
		`{"accounts": []}`:                                "--dump-state",
		`[]`:                                              "want an object",
		`{"config": {}}`:                                  `"config" is not an address`,
		`{"` + contract + `": {"code": "0x00"}}`:          "has no balance",
		`{"` + contract + `": {"balance": "-1"}}`:         "alloc.json",
		`{"` + contract + `": {"balance": 1}, "0x` + contract + `": {"balance": 2}}`: "listed twice",
		`{"` + token.Address.Hex() + `": {"balance": "1"}}`:                          "the devnet's token",
	} {
		n, err := settle(t, t.TempDir(), withAlloc(t, text))
		switch {
		case want == "" && err == nil:
			if got := n.genesis.Ethereum.Alloc[common.HexToAddress(contract)]; got.Nonce != 2 || len(got.Storage) != 1 {
				t.Errorf("%s gave %+v", text, got)
			}
		case want == "" || err == nil || !strings.Contains(err.Error(), want):
			t.Errorf("%s: error %v, want %q", text, err, want)
		}
	}
}

func TestAllocReadsAnvilsDump(t *testing.T) {
	const first = "0xf39fd6e51aad88f6f4ce6ab8827279cfffb92266"
	dump := withAlloc(t, `{"block": {"number": "0x2", "gas_limit": 30000000}, "accounts": {
		"0x0000000000000000000000000000000000000004": {"nonce": 0, "balance": "0x0", "code": "0x", "storage": {}},
		"0x`+contract+`": {"nonce": 1, "balance": "0x0", "code": "0x5f54", "storage": {"0x0": "0x2a", "0x1": "0x0", "0x100": "0x9"}},
		"`+first+`": {"nonce": 12, "balance": "0x21e", "code": "0x", "storage": {}}},
		"best_block_number": 2, "blocks": [{"header": {}}], "transactions": [{"info": {}}], "historical_states": null}`)
	path := t.TempDir()
	for _, run := range []string{"new", "resumed"} {
		n, err := settle(t, path, dump)
		if err != nil {
			t.Fatalf("%s: %v", run, err)
		}
		alloc := n.genesis.Ethereum.Alloc
		if got := alloc[common.HexToAddress(contract)]; len(got.Code) != 2 || got.Storage[common.Hash{}] != (common.Hash{31: 42}) || got.Storage[common.Hash{30: 1}] != (common.Hash{31: 9}) {
			t.Errorf("%s: the contract is %+v", run, got)
		}
		if got := alloc[common.HexToAddress(first)]; got.Nonce != 12 || got.Balance.Int64() != 0x21e {
			t.Errorf("%s: the first account is %+v", run, got)
		}
		if !token.Holds(alloc[token.Address].Storage, common.HexToAddress(first)) {
			t.Errorf("%s: the first account has no tokens", run)
		}
	}
}

func TestGenesisFlagsAreKeptOrContradicted(t *testing.T) {
	path := t.TempDir()
	flags := func(c *Config) {
		withAlloc(t, accountsJSON)(c)
		c.ChainID, c.Mnemonic, c.Accounts = 99, otherMnemonic, 3
	}
	first, err := settle(t, path, flags)
	if err != nil {
		t.Fatal(err)
	}
	if !token.Holds(first.genesis.Ethereum.Alloc[token.Address].Storage, common.HexToAddress("0x9858EfFD232B4033E47d90003D41EC34EcaEda94")) {
		t.Error("the mnemonic's first account has no tokens")
	}
	if _, err := settle(t, path, flags, "chain-id", "mnemonic", "accounts"); err != nil {
		t.Errorf("with the same flags: %v", err)
	}
	again, err := settle(t, path, func(*Config) {})
	if c := again.config; err != nil || c.ChainID != 99 || c.Accounts != 3 || again.wallet[9].Address != first.wallet[9].Address {
		t.Errorf("without flags: %+v, %v", c, err)
	}
	for _, flag := range []string{"chain-id", "mnemonic", "alloc"} {
		change := func(*Config) {}
		if flag == "alloc" {
			change = withAlloc(t, strings.Replace(accountsJSON, "0x02", "0x03", 1))
		}
		if _, err := settle(t, path, change, flag); err == nil || !strings.Contains(err.Error(), "--"+flag) {
			t.Errorf("with another --%s: %v", flag, err)
		}
	}
	if _, err := settle(t, t.TempDir(), func(c *Config) { c.Alloc = first.dir.genesis() }); err != nil {
		t.Errorf("with a devnet's genesis for --alloc: %v", err)
	}
}

// Release 1 had the laboratory's token, without a supply, and recorded no mnemonic.
func TestNetworkOfRelease1Resumes(t *testing.T) {
	path := t.TempDir()
	old, err := settle(t, path, func(c *Config) { c.Accounts = 7 })
	if err != nil {
		t.Fatal(err)
	}
	account := old.genesis.Ethereum.Alloc[token.Address]
	account.Code = workload.TokenCode()
	delete(account.Storage, common.BigToHash(common.Big1))
	old.genesis.Ethereum.Alloc[token.Address] = account
	if err := old.genesis.Save(old.dir.genesis()); err != nil || os.Remove(old.dir.mnemonic()) != nil {
		t.Fatal(err)
	}
	if n, err := settle(t, path, func(*Config) {}); err != nil || n.config.Accounts != 7 || n.wallet[0].Address != old.wallet[0].Address {
		t.Errorf("%d accounts, %v", n.config.Accounts, err)
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct {
		host      string
		blockTime time.Duration
		want      string
	}{
		{"127.0.0.1", time.Second, ""},
		{"localhost", time.Second, ""},
		{"::1", 999 * time.Millisecond, "block.timestamp"},
		{"0.0.0.0", time.Second, "JSON-RPC listens on 0.0.0.0"},
		{"devnet.test", time.Second, "JSON-RPC listens on devnet.test"},
	} {
		got := (&Config{Host: c.host, BlockTime: c.blockTime}).warnings()
		if len(got) != min(1, len(c.want)) || !strings.HasPrefix(strings.Join(got, ""), c.want) {
			t.Errorf("%s, %v: %q", c.host, c.blockTime, got)
		}
	}
	if got := localURL(&url.URL{Scheme: "http", Host: "[::]:7"}); got != "http://127.0.0.1:7" {
		t.Errorf("a node on all addresses is reached at %s", got)
	}
}
