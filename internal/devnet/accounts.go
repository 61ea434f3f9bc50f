package devnet

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

const walletAccounts = 10

// openWallet returns the accounts that users are given. A network that is
// resumed keeps its mnemonic; one that has not recorded it has the usual one.
func (c *Config) openWallet(dir *datadir, resumed bool) ([]keys.Key, error) {
	if resumed {
		recorded, err := stream.ReadFile(dir.mnemonic())
		if errors.Is(err, fs.ErrNotExist) {
			recorded, err = []byte(keys.Mnemonic), nil
		}
		if err != nil {
			return nil, err
		}
		if c.Given("mnemonic") && keys.Normalise(c.Mnemonic) != keys.Normalise(string(recorded)) {
			return nil, fmt.Errorf("%s holds a network with another mnemonic: leave --mnemonic out to resume it, or choose another --datadir", dir.path)
		}
		c.Mnemonic = string(recorded)
	}
	c.Mnemonic = keys.Normalise(c.Mnemonic)
	wallet, err := keys.Wallet(c.Mnemonic, walletAccounts)
	switch {
	case err != nil && resumed:
		return nil, fmt.Errorf("%s: %w", dir.mnemonic(), err)
	case err != nil:
		return nil, fmt.Errorf("--mnemonic: %w", err)
	case !resumed:
		if err := os.WriteFile(dir.mnemonic(), []byte(c.Mnemonic+"\n"), 0o600); err != nil {
			return nil, err
		}
	}
	var list strings.Builder
	for _, key := range wallet {
		fmt.Fprintf(&list, "%x\n", crypto.FromECDSA(key.Private))
	}
	return wallet, os.WriteFile(dir.key("wallet"), []byte(list.String()), 0o600)
}

// readAlloc reads the accounts of --alloc, from go-ethereum's alloc or a whole genesis.
func (c *Config) readAlloc() (types.GenesisAlloc, error) {
	if c.Alloc == "" {
		return nil, nil
	}
	text, err := stream.ReadFile(c.Alloc)
	if err != nil {
		return nil, fmt.Errorf("--alloc: %w", err)
	}
	alloc, err := parseAlloc(text)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("--alloc: %s:%d: %w", c.Alloc, stream.CountLines(bytes.NewReader(text[:syntax.Offset])), err)
	}
	if err != nil {
		return nil, fmt.Errorf("--alloc: %s: %w", c.Alloc, err)
	}
	return alloc, nil
}

func parseAlloc(text []byte) (types.GenesisAlloc, error) {
	var entries map[string]json.RawMessage
	err := json.Unmarshal(text, &entries)
	if inner, isGenesis := entries["alloc"]; isGenesis {
		entries = nil
		err = json.Unmarshal(inner, &entries)
	}
	if _, wrongType := errors.AsType[*json.UnmarshalTypeError](err); wrongType {
		return nil, errors.New(`want an object of accounts by address, or a genesis with one under "alloc"`)
	}
	if err != nil {
		return nil, err
	}
	alloc := make(types.GenesisAlloc, len(entries))
	for name, entry := range entries {
		if !common.IsHexAddress(name) {
			return nil, fmt.Errorf(`%.60q is not an address, and there is no "alloc"`, name)
		}
		address := common.HexToAddress(name)
		if _, twice := alloc[address]; twice {
			return nil, fmt.Errorf("account %v is listed twice", address)
		}
		var account types.Account
		if err := json.Unmarshal(entry, &account); err != nil {
			return nil, fmt.Errorf("account %v: %w", address, err)
		}
		alloc[address] = account
	}
	// The genesis of another devnet is welcome, but its token is made anew.
	if theirs, listed := alloc[token.Address]; listed && !token.Is(theirs.Code) {
		return nil, fmt.Errorf("account %v is the devnet's token: leave it out", token.Address)
	}
	delete(alloc, token.Address)
	return alloc, nil
}

// keepAlloc returns an error unless a genesis has all accounts of alloc just so.
func keepAlloc(fixed, alloc types.GenesisAlloc) error {
	for address, account := range alloc {
		was, found := fixed[address]
		if !found || was.Nonce != account.Nonce || cmp.Or(was.Balance, common.Big0).Cmp(account.Balance) != 0 ||
			!bytes.Equal(was.Code, account.Code) || !maps.Equal(was.Storage, account.Storage) {
			return fmt.Errorf("  --alloc has account %v otherwise than the genesis", address)
		}
	}
	return nil
}
