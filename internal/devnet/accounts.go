package devnet

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/devnet/keys"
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
