// Package token is the ERC-20 contract in a devnet's genesis.
package token

//go:generate sh -c "node ../../testkit/e2e/testdata/compile.js Token.sol >Token.hex"

import (
	"bytes"
	_ "embed" // for the code
	"math/big"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

// Address is where every devnet has its token.
var Address = common.HexToAddress("0x0000000000000000000000000000000000002020")

var supplySlot = common.BigToHash(common.Big1)

//go:embed Token.hex
var compiled string

// Account returns the contract with the given balances. It keeps them in the
// same slots as the laboratory's smaller token, which older networks have.
func Account(balances map[common.Address]*big.Int) types.Account {
	account, supply := workload.TokenAccount(balances), new(big.Int)
	for _, balance := range balances {
		supply.Add(supply, balance)
	}
	account.Code, account.Storage[supplySlot] = common.FromHex(strings.TrimSpace(compiled)), common.BigToHash(supply)
	return account
}

// Holds reports whether the contract's storage gives an account tokens.
func Holds(storage map[common.Hash]common.Hash, holder common.Address) bool {
	_, found := storage[workload.TokenSlot(holder)]
	return found
}

// Is reports whether code is that of a devnet's token, of this release or an older one.
func Is(code []byte) bool {
	return bytes.Equal(code, Account(nil).Code) || bytes.Equal(code, workload.TokenCode())
}
