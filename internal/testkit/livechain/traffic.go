package livechain

import (
	"crypto/ecdsa"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"
	"github.com/holiman/uint256"
)

const (
	// ChainID is that of every Genesis.
	ChainID = 4242
	// Senders is the number of accounts that send traffic.
	Senders = 16

	storeSlots, bystanders = 600, 600
)

// The hashes of these slots of the Store begin alike, so that deleting the first of each
// group needs a sibling that lies deep.
const (
	// Twin's begins 71bca44bf12, and its sibling's 71bca44bf16: no search finds that.
	Twin, otherTwin = 247476, 515151
	// Aunt's begins 1a81b58. Its sibling is the branch over 1a81bdc and 1a81bd0.
	Aunt, niece, otherNiece = 437141, 5167, 12437
)

var (
	// Store takes two words, and stores the second in the slot that the first names.
	Store = common.Address{0x51}
	// Oracle takes a word, and stores and returns the hash of the block that far back.
	Oracle = common.Address{0x52}
	// Ticketer counts its calls in slot 0, and reads the slot that the count names.
	Ticketer = common.Address{0x53}
)

// Searches skips a test that waits for the Aunt's sibling under -short. That is for the race
// detector, which makes the search take minutes.
func Searches(tb testing.TB) {
	if tb.Helper(); testing.Short() {
		tb.Skip("it searches for a sibling")
	}
}

// Key returns a sender's, or from Senders on another that has no account.
func Key(i int) *ecdsa.PrivateKey {
	return crypto.ToECDSAUnsafe(crypto.Keccak256(fmt.Append(nil, "live key ", i)))
}

// Bystander returns an address that sends nothing. Of the first few hundred, a third are
// empty, so a payment of nothing deletes them. A third have storage, and destroy
// themselves when they are called.
func Bystander(i int) common.Address { return common.Address{0xb1, byte(i >> 8), byte(i)} }

// Genesis returns one with the senders and contracts, under the rules that go-ethereum's
// tests know by a name.
func Genesis(rules string) *core.Genesis {
	config := *tests.Forks[rules]
	config.ChainID = big.NewInt(ChainID)
	alloc, storage := core.SystemContractAllocs(), make(map[common.Hash]common.Hash)
	for i := range Senders {
		alloc[crypto.PubkeyToAddress(Key(i).PublicKey)] = types.Account{Balance: new(big.Int).Lsh(common.Big1, 80)}
	}
	for i := range bystanders {
		alloc[Bystander(i)] = []types.Account{
			{Balance: common.Big0},
			{Balance: common.Big1, Nonce: 1, Code: program.New().Push(i).Op(vm.CALLER, vm.SELFDESTRUCT).Bytes(), Storage: map[common.Hash]common.Hash{Word(i): Word(1)}},
			{Balance: big.NewInt(int64(i))},
		}[i%3]
	}
	for slot := range storeSlots {
		storage[Word(slot)] = Word(slot + 1)
	}
	for _, slot := range []int{Twin, otherTwin, Aunt, niece, otherNiece} {
		storage[Word(slot)] = Word(slot)
	}
	alloc[Store] = types.Account{Balance: common.Big0, Nonce: 1, Code: common.FromHex("602035" + "600035" + "5500"), Storage: storage}
	alloc[Oracle] = types.Account{Balance: common.Big0, Nonce: 1, Code: common.FromHex("600035430340" + "80600055" + "600052" + "60206000f3")}
	alloc[Ticketer] = types.Account{Balance: common.Big0, Nonce: 1, Code: common.FromHex("600054600101" + "80600055" + "5400"), Storage: storage}
	return &core.Genesis{Config: &config, GasLimit: 60_000_000, Difficulty: new(big.Int), BaseFee: big.NewInt(params.InitialBaseFee), Alloc: alloc}
}

// Traffic is a series of transactions that pay, create, write and delete. A copy that is
// made at a block goes on from there on a fork.
type Traffic struct {
	random *rand.Rand
	nonces [Senders]uint64
}

// NewTraffic returns the series of a seed, from the genesis on.
func NewTraffic(seed uint64) *Traffic { return &Traffic{random: rand.New(rand.NewPCG(seed, 0))} }

// Next returns a transaction that is valid after those before it.
func (t *Traffic) Next(rules *params.ChainConfig) *types.Transaction {
	n := t.random.IntN
	sender, to := n(Senders), Bystander(n(bystanders*3/2))
	tx := t.draft(sender, &to, nil)
	switch kind := n(12); {
	case kind < 2:
		tx.Value = big.NewInt(int64(n(2)))
	case kind < 7:
		tx.To, tx.Data = &Store, slices.Concat(Word(n(storeSlots*3/2)).Bytes(), Word(n(2)*n(100)).Bytes())
	case kind == 7:
		tx.To, tx.Data = &Oracle, Word(n(300)).Bytes()
	case kind == 8:
		tx.To, tx.Data = nil, program.New().Sstore(n(9), 1).Sstore(n(9), 2).ReturnViaCodeCopy([]byte{byte(vm.PUSH1), byte(n(50))}).Bytes()
	case kind == 9:
		tx.To, tx.Value, tx.Data = nil, common.Big1, program.New().Sstore(1, 1).Selfdestruct(to).Bytes()
	case kind == 10 && rules.PragueTime != nil:
		authorization, _ := types.SignSetCode(Key(Senders+n(1000)), types.SetCodeAuthorization{Address: Store}) // the key is valid
		return t.sign(rules, sender, &types.SetCodeTx{
			ChainID: uint256.MustFromBig(rules.ChainID), Nonce: tx.Nonce, To: to, Gas: tx.Gas, GasFeeCap: uint256.MustFromBig(tx.GasFeeCap),
			AuthList: []types.SetCodeAuthorization{authorization},
		})
	case kind == 11 && rules.CancunTime != nil && t.nonces[sender]%4 == 0:
		return t.sign(rules, sender, &types.BlobTx{
			ChainID: uint256.MustFromBig(rules.ChainID), Nonce: tx.Nonce, To: to, Gas: tx.Gas, GasFeeCap: uint256.MustFromBig(tx.GasFeeCap),
			BlobFeeCap: uint256.NewInt(params.GWei), BlobHashes: []common.Hash{{1, byte(sender)}},
		})
	}
	return t.sign(rules, sender, tx)
}

// Call returns a sender's next transaction, which calls a contract with some words. Its
// tip is the sender's number.
func (t *Traffic) Call(rules *params.ChainConfig, sender int, to common.Address, words ...int) *types.Transaction {
	var data []byte
	for _, word := range words {
		data = append(data, Word(word).Bytes()...)
	}
	tx := t.draft(sender, &to, data)
	tx.GasTipCap.SetInt64(int64(sender))
	return t.sign(rules, sender, tx)
}

// draft has a random tip, which may be none.
func (t *Traffic) draft(sender int, to *common.Address, data []byte) *types.DynamicFeeTx {
	return &types.DynamicFeeTx{Nonce: t.nonces[sender], To: to, Data: data, Gas: 1_000_000, GasTipCap: big.NewInt(t.random.Int64N(4)), GasFeeCap: big.NewInt(10 * params.GWei)}
}

func (t *Traffic) sign(rules *params.ChainConfig, sender int, tx types.TxData) *types.Transaction {
	t.nonces[sender]++
	return types.MustSignNewTx(Key(sender), types.LatestSigner(rules), tx)
}
