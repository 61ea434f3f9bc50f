// Package network finds a chain's genesis: that of a public network, or the one
// in a file.
package network

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

var networks = []struct {
	name    string
	hash    common.Hash
	rules   *params.ChainConfig
	genesis func() *core.Genesis
}{
	{"mainnet", params.MainnetGenesisHash, params.MainnetChainConfig, core.DefaultGenesisBlock},
	{"sepolia", params.SepoliaGenesisHash, params.SepoliaChainConfig, core.DefaultSepoliaGenesisBlock},
	{"hoodi", params.HoodiGenesisHash, params.HoodiChainConfig, core.DefaultHoodiGenesisBlock},
}

// Genesis returns the genesis of a public network.
func Genesis(name string) (*core.Genesis, error) {
	var names []string
	for _, network := range networks {
		if strings.EqualFold(name, network.name) {
			return network.genesis(), nil
		}
		names = append(names, network.name)
	}
	return nil, fmt.Errorf("unknown network %q: choose one of %s, or give a genesis file", name, strings.Join(names, ", "))
}

// Rules returns the rules of the public network that a file gives by name or by
// chain id.
func Rules(name string) (*params.ChainConfig, error) {
	for _, network := range networks {
		if id := network.rules.ChainID; strings.EqualFold(name, network.name) || name == id.String() || name == fmt.Sprintf("%#x", id) {
			return network.rules, nil
		}
	}
	return nil, fmt.Errorf("the input is of the network %.40q, which is not known: give its --genesis", name)
}

// NameOf returns the name of the public network with the given genesis block.
func NameOf(genesisHash common.Hash) (name string, ok bool) {
	for _, network := range networks {
		if network.hash == genesisHash {
			return network.name, true
		}
	}
	return "", false
}

// ReadGenesis reads a genesis file in go-ethereum's format. It ignores sections
// that go-ethereum does not know, such as a devnet's.
func ReadGenesis(path string) (*core.Genesis, error) {
	return ReadGenesisFrom(&stream.Source{Name: path})
}

// ReadGenesisFrom is ReadGenesis for a source that may be a pipe.
func ReadGenesisFrom(f *stream.Source) (*core.Genesis, error) {
	text, err := f.ReadAll()
	if err != nil {
		return nil, err
	}
	genesis, err := DecodeGenesis(text)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s: line %d: not a genesis file: %w", f.Name, stream.CountLines(bytes.NewReader(text[:syntax.Offset])), err)
	}
	if err == nil {
		err = checkGenesis(genesis)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: not a valid genesis file: %w", f.Name, err)
	}
	return genesis, nil
}

// ErrBinaryTrie is the error for a network that leaves the Merkle-Patricia trie.
var ErrBinaryTrie = errors.New("config schedules the binary state trie, which is not supported")

// DecodeGenesis decodes a genesis file of this or an earlier go-ethereum. It checks
// only that the file does not schedule the binary trie.
func DecodeGenesis(text []byte) (*core.Genesis, error) {
	genesis := new(core.Genesis)
	if err := json.Unmarshal(text, genesis); err != nil {
		return nil, err
	}
	config := genesis.Config
	if config == nil {
		return genesis, nil
	}
	// go-ethereum ignores the names that the binary trie had before binaryTrieTime.
	var earlier struct {
		Config struct {
			UBTTime            *uint64
			EnableUBTAtGenesis bool
		}
	}
	if err := json.Unmarshal(text, &earlier); err != nil {
		return nil, err
	}
	if config.PBTTime != nil || earlier.Config.UBTTime != nil || earlier.Config.EnableUBTAtGenesis {
		return nil, ErrBinaryTrie
	}
	// go-ethereum assumes the same, but warns each time that it checks the config.
	if config.EIP170Block == nil && config.EIP170Time == nil {
		config.EIP170Block = config.EIP158Block
	}
	return genesis, nil
}

// checkGenesis refuses what go-ethereum would panic on later.
func checkGenesis(genesis *core.Genesis) error {
	switch {
	case genesis.Config == nil:
		return errors.New(`it has no "config"`)
	case genesis.Config.ChainID == nil:
		return errors.New(`its "config" has no "chainId"`)
	case genesis.Number != 0:
		return errors.New(`its "number" is not 0`)
	}
	for address, account := range genesis.Alloc {
		if account.Balance != nil && (account.Balance.Sign() < 0 || account.Balance.BitLen() > 256) {
			return fmt.Errorf("the balance of %s is out of range", address)
		}
	}
	return genesis.Config.CheckConfigForkOrder()
}
