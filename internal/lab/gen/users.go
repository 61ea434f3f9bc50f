package gen

import (
	"context"
	"math/big"
	"math/rand/v2"
	"strconv"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

const (
	maxGas        = 150_000 // enough for any transaction made here
	initialTokens = 1_000_000
)

// users decides what a chain's transactions do.
type users struct {
	rng        *rand.Rand
	popularity *workload.Zipf
	accounts   []account
	tokens     []token
	// The sweeper deletes accounts. Of the addresses at which it will create
	// contracts, the first `funded` have been paid and the first `swept` deleted.
	sweeper       account
	funded, swept uint64
}

type token struct {
	address  common.Address
	balances map[common.Address]int64 // of those who can spend them
}

func newUsers(ctx context.Context, s ChainSettings) (*users, error) {
	sweeper, err := newAccount("sweeper")
	if err != nil {
		return nil, err
	}
	u := &users{rng: workload.NewRand(s.Seed), popularity: workload.NewZipf(s.Accounts, s.Exponent), sweeper: sweeper}
	for i := range s.Tokens {
		address := common.BytesToAddress(crypto.Keccak256([]byte("token " + strconv.Itoa(i))))
		u.tokens = append(u.tokens, token{address, make(map[common.Address]int64)})
	}
	for i := range s.Accounts {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		a, err := newAccount(strconv.Itoa(i))
		if err != nil {
			return nil, err
		}
		u.accounts = append(u.accounts, a)
		u.tokenOf(i).balances[a.address] = initialTokens
	}
	return u, nil
}

// call is a transaction without its nonce, fees and signature.
type call struct {
	from  account
	to    *common.Address // nil creates a contract
	value int64
	data  []byte
}

func (c call) sign(block *core.BlockGen) *types.Transaction {
	return types.MustSignNewTx(c.from.key, block.Signer(), &types.DynamicFeeTx{
		ChainID:   block.Signer().ChainID(),
		Nonce:     block.TxNonce(c.from.address),
		GasTipCap: big.NewInt(params.GWei),
		GasFeeCap: big.NewInt(2 * params.GWei),
		Gas:       maxGas,
		To:        c.to,
		Value:     big.NewInt(c.value),
		Data:      c.data,
	})
}

func (u *users) next() call {
	sender := u.popularity.Draw(u.rng)
	switch percent := u.rng.IntN(100); {
	case percent < 45:
		return call{from: u.accounts[sender], to: new(u.recipient()), value: 1 + u.rng.Int64N(params.Ether/1000)}
	case percent < 88:
		return u.sendTokens(sender, 1+u.rng.Int64N(100))
	case percent < 93:
		// Spending a whole balance deletes its slot.
		holder := u.rng.IntN(len(u.accounts))
		return u.sendTokens(holder, u.tokenOf(holder).balances[u.accounts[holder].address])
	case percent < 95:
		return call{from: u.accounts[sender], data: workload.TokenDeployment(big.NewInt(initialTokens))}
	case percent < 98 || u.swept == u.funded:
		u.funded++
		return call{from: u.accounts[sender], to: new(crypto.CreateAddress(u.sweeper.address, u.funded-1)), value: 1}
	default:
		// Since Cancun only a contract that destroys itself in the transaction
		// that creates it is deleted. Its address was paid earlier, so a leaf
		// does leave the trie.
		u.swept++
		return call{from: u.sweeper, data: program.New().Selfdestruct(u.sweeper.address).Bytes()}
	}
}

// recipient is a new address one time in five.
func (u *users) recipient() common.Address {
	if u.rng.IntN(5) == 0 {
		return common.BytesToAddress(randomHash(u.rng).Bytes())
	}
	return u.accounts[u.popularity.Draw(u.rng)].address
}

func (u *users) tokenOf(holder int) token { return u.tokens[holder%len(u.tokens)] }

// sendTokens makes a transfer, which reverts if the holder has too few.
func (u *users) sendTokens(holder int, amount int64) call {
	from, to, t := u.accounts[holder], u.recipient(), u.tokenOf(holder)
	if t.balances[from.address] >= amount {
		t.balances[from.address] -= amount
		if _, spends := t.balances[to]; spends {
			t.balances[to] += amount
		}
	}
	return call{from: from, to: &t.address, data: workload.TokenTransfer(to, big.NewInt(amount))}
}
