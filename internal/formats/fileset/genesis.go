package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/params"
)

var networks = []struct {
	name    string
	hash    common.Hash
	genesis func() *core.Genesis
}{
	{"mainnet", params.MainnetGenesisHash, core.DefaultGenesisBlock},
	{"sepolia", params.SepoliaGenesisHash, core.DefaultSepoliaGenesisBlock},
	{"hoodi", params.HoodiGenesisHash, core.DefaultHoodiGenesisBlock},
}

// Network returns the genesis of a public network.
func Network(name string) (*core.Genesis, error) {
	var names []string
	for _, network := range networks {
		if strings.EqualFold(name, network.name) {
			return network.genesis(), nil
		}
		names = append(names, network.name)
	}
	return nil, fmt.Errorf("unknown network %q: choose one of %s, or give a genesis file", name, strings.Join(names, ", "))
}

// NetworkOf returns the name of the public network with the given genesis block.
func NetworkOf(genesisHash common.Hash) (name string, ok bool) {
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
	return (&File{Name: path}).readGenesis()
}

// Genesis reads the genesis file that was found among the paths. It returns nil
// if there was none.
func (s *Set) Genesis() (*core.Genesis, error) {
	switch len(s.geneses) {
	case 0:
		return nil, nil
	case 1:
		return s.geneses[0].readGenesis()
	}
	return nil, fmt.Errorf("%s and %s are both genesis files: name the one to use", s.geneses[0].Name, s.geneses[1].Name)
}

func (f *File) readGenesis() (*core.Genesis, error) {
	text, err := f.readAll()
	if err != nil {
		return nil, err
	}
	genesis := new(core.Genesis)
	err = json.Unmarshal(text, genesis)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s: line %d: not a genesis file: %w", f.Name, countLines(bytes.NewReader(text[:syntax.Offset])), err)
	}
	if err == nil {
		err = checkGenesis(genesis)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: not a valid genesis file: %w", f.Name, err)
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
