package network

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// Abridged returns a public network's genesis without its accounts, and any other
// as it is. Blocks that have witnesses need only the rules.
func Abridged(genesis *core.Genesis) *core.Genesis {
	if _, mayBePublic := params.NetworkNames[genesis.Config.ChainID.String()]; !mayBePublic {
		return genesis
	}
	if _, public := NameOf(genesis.ToBlock().Hash()); !public {
		return genesis
	}
	abridged := *genesis
	abridged.Alloc = types.GenesisAlloc{}
	return &abridged
}

// CheckSame returns how two geneses differ, unless they are of one chain under the
// same rules. Either may be abridged.
func CheckSame(a, b *core.Genesis) error {
	if a.Config.ChainID.Cmp(b.Config.ChainID) != 0 {
		return fmt.Errorf("one is of chain %d, the other of chain %d", a.Config.ChainID, b.Config.ChainID)
	}
	if Abridged(a).ToBlock().Hash() != Abridged(b).ToBlock().Hash() {
		return errors.New("their first blocks differ")
	}
	rulesA, errA := json.Marshal(a.Config)
	rulesB, errB := json.Marshal(b.Config)
	if err := cmp.Or(errA, errB); err != nil || bytes.Equal(rulesA, rulesB) {
		return err
	}
	return errors.New(`their rules ("config") differ`)
}
