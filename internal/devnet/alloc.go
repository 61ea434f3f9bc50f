package devnet

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

// readAlloc reads the accounts of --alloc, from go-ethereum's alloc, a whole genesis,
// or what anvil's --dump-state writes.
func (c *Config) readAlloc() (genesis.Overlay, error) {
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

func parseAlloc(text []byte) (genesis.Overlay, error) {
	var entries map[string]json.RawMessage
	err := json.Unmarshal(text, &entries)
	for _, member := range []string{"alloc", "accounts"} { // of a genesis, and of anvil's dump
		if inner, found := entries[member]; found {
			entries = nil
			err = json.Unmarshal(inner, &entries)
			break
		}
	}
	if _, wrongType := errors.AsType[*json.UnmarshalTypeError](err); wrongType {
		return nil, errors.New(`want an object of accounts by address, a genesis with one under "alloc", or a file of anvil's --dump-state with one under "accounts"`)
	}
	if err != nil {
		return nil, err
	}
	alloc := make(genesis.Overlay, len(entries))
	for name, entry := range entries {
		if !common.IsHexAddress(name) {
			return nil, fmt.Errorf(`%.60q is not an address, and there is no "alloc" or "accounts"`, name)
		}
		address := common.HexToAddress(name)
		if _, twice := alloc[address]; twice {
			return nil, fmt.Errorf("account %v is listed twice", address)
		}
		if alloc[address], err = parseAccount(entry); err != nil {
			return nil, fmt.Errorf("account %v: %w", address, err)
		}
	}
	return alloc, nil
}

// parseAccount reads an account as go-ethereum does, but any field may be left out.
func parseAccount(entry []byte) (change genesis.Change, err error) {
	var given struct {
		Nonce, Balance, Code *json.RawMessage `json:",omitempty"`
		Storage              map[string]string
	}
	if err := json.Unmarshal(entry, &given); err != nil {
		return change, err
	}
	if given.Nonce == nil && given.Balance == nil && given.Code == nil && given.Storage == nil {
		return change, errors.New("it has none of balance, nonce, code and storage")
	}
	filled := given
	filled.Storage = make(map[string]string)
	for slot, value := range given.Storage {
		filled.Storage[wholeBytes(slot)] = wholeBytes(value)
	}
	if given.Balance == nil {
		filled.Balance = new(json.RawMessage("0"))
	}
	var account types.Account
	if entry, err = json.Marshal(filled); err == nil {
		err = json.Unmarshal(entry, &account)
	}
	if err == nil && account.Balance.Sign() < 0 {
		err = errors.New("its balance is negative")
	}
	if err != nil {
		return change, err
	}
	if change = changeTo(account); given.Nonce == nil {
		change.Nonce = nil
	}
	if given.Balance == nil {
		change.Balance = nil
	}
	if given.Code == nil {
		change.Code = nil
	}
	return change, nil
}

// wholeBytes gives a hexadecimal number the even count of digits that go-ethereum wants.
func wholeBytes(number string) string {
	digits := strings.TrimPrefix(number, "0x")
	return "0x" + strings.Repeat("0", len(digits)%2) + digits
}

// changeTo returns the change that sets all of an account's fields, and its slots.
func changeTo(account types.Account) genesis.Change {
	balance := (*hexutil.U256)(uint256.MustFromBig(cmp.Or(account.Balance, common.Big0)))
	return genesis.Change{Nonce: new(hexutil.Uint64(account.Nonce)), Balance: balance, Code: new(hexutil.Bytes(account.Code)), Storage: account.Storage}
}

// isToken finds the token in the genesis of another devnet. That is welcome as --alloc, but
// unless the network is a fork, its token is made anew.
func isToken(address common.Address, change genesis.Change) bool {
	return address == token.Address && change.Code != nil && token.Is(*change.Code)
}

// wholeAccounts returns the accounts of an overlay that has no state under it.
func wholeAccounts(overlay genesis.Overlay) (types.GenesisAlloc, error) {
	alloc := make(types.GenesisAlloc, len(overlay))
	for address, change := range overlay {
		switch {
		case isToken(address, change):
			continue
		case address == token.Address:
			return nil, fmt.Errorf("account %v is the devnet's token: leave it out", address)
		case change.Balance == nil:
			return nil, fmt.Errorf("account %v has no balance, which only a fork can leave as it is", address)
		}
		alloc[address] = types.Account{
			Nonce: uint64(*cmp.Or(change.Nonce, new(hexutil.Uint64))), Balance: (*uint256.Int)(change.Balance).ToBig(),
			Code: *cmp.Or(change.Code, new(hexutil.Bytes)), Storage: change.Storage,
		}
	}
	return alloc, nil
}

// keepAlloc returns an error unless a genesis has all that --alloc gives.
func keepAlloc(g *genesis.Genesis, alloc genesis.Overlay) error {
	for address, change := range alloc {
		account, found := g.Ethereum.Alloc[address]
		was := changeTo(account)
		if g.Fork != nil {
			was, found = g.Fork.Overlay[address]
		} else if isToken(address, change) {
			continue
		}
		before, _ := json.Marshal(was) // hashes and numbers always encode
		after, _ := json.Marshal(was.Under(change))
		if !found || !bytes.Equal(before, after) {
			return fmt.Errorf("  --alloc has account %v otherwise than the genesis", address)
		}
	}
	return nil
}
