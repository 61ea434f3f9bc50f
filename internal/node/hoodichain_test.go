package node

import (
	"math/big"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/genesis"
)

// This file makes a short chain on Hoodi's true genesis. That has Prague's system
// contracts, but not the two of EIP-8282, without which no Amsterdam block is valid.
// They get to their addresses as on any network: a keyless transaction deploys the
// CREATE2 factory, and the factory is sent their published salts and constructors.

const (
	hoodiAmsterdam = 1797361944
	// generatedBlockTime is the seconds between the blocks of core.GenerateChain.
	generatedBlockTime = 10
)

func newHoodi(t *testing.T) *realNet {
	net := newRealNet(t, must(genesis.Named("hoodi"))(t), 1)
	if got := net.geth.head.Hash(); got != params.HoodiGenesisHash {
		t.Fatalf("the genesis is %s, and not Hoodi's", got)
	}
	return net
}

// hoodiPrelude returns what fills the first two blocks, of which the second has the
// given time. One funds the test accounts by withdrawals, and the other deploys.
func hoodiPrelude(net *realNet, until uint64) []func(*core.BlockGen) {
	factory := factoryDeployment()
	fund := func(b *core.BlockGen) {
		// The generator picks a block's system calls before its time can be moved, so
		// the next block must be in Prague by itself.
		setTime(b, *net.genesis.Ethereum.Config.PragueTime-1)
		const ether = params.Ether / params.GWei
		b.AddWithdrawal(&types.Withdrawal{Address: must(types.Sender(b.Signer(), factory))(net.t), Amount: ether})
		for i := range testAccounts {
			b.AddWithdrawal(&types.Withdrawal{Address: addressOf(testKey("account", i)), Amount: ether})
		}
	}
	deploy := func(b *core.BlockGen) {
		setTime(b, until)
		b.AddTx(factory)
		for account, input := range builderDeployments() {
			b.AddTx(net.sign(account, &types.LegacyTx{To: &params.DeterministicFactoryAddress, Gas: 1_000_000, GasPrice: big.NewInt(params.GWei), Data: input}))
		}
	}
	return []func(*core.BlockGen){fund, deploy}
}

func setTime(b *core.BlockGen, time uint64) {
	b.OffsetTime(int64(time - b.Timestamp()))
	b.SetPoS() // OffsetTime works the difficulty out anew
}

// factoryDeployment has a made-up signature, so that its sender is the same on every chain.
func factoryDeployment() *types.Transaction {
	signature := new(big.Int).SetBytes(slices.Repeat([]byte{0x22}, common.HashLength))
	return types.NewTx(&types.LegacyTx{
		Gas: 100_000, GasPrice: big.NewInt(100 * params.GWei), V: big.NewInt(27), R: signature, S: signature,
		Data: slices.Concat(common.FromHex("604580600e600039806000f350fe"), params.DeterministicFactoryCode),
	})
}

// builderDeployments returns the factory's input for each contract: salt, constructor
// and code. Salts and constructors are as ethereum/execution-specs publishes them.
func builderDeployments() [][]byte {
	return [][]byte{
		slices.Concat(
			common.FromHex("1f4f2c41c28e816e259b621c58b94b37309c8dec42c8f6e400001a46c9d96bf7"),
			common.FromHex("61027480600a5f395ff3"), params.BuilderDepositCode),
		slices.Concat(
			common.FromHex("89abb1878437213f971f849327423ed1d9c5cdb03970cd8f0000318b3ff10119"),
			common.FromHex("7f"), common.MaxHash[:], common.FromHex("5f556101ca80602d5f395ff3"), params.BuilderExitCode),
	}
}

// growBy extends go-ethereum's chain by a block of the caller's making.
func (n *fullNode) growBy(fill func(*core.BlockGen)) (child payload) {
	n.t.Helper()
	blocks, _ := core.GenerateChain(n.eth.BlockChain().Config(), n.head.Block, beacon.New(ethash.NewFaker()), n.states, 1, func(_ int, b *core.BlockGen) {
		b.SetPoS()
		fill(b)
		child.requests = b.ConsensusLayerRequests()
	})
	child.Block = blocks[0]
	n.advance(child)
	n.head = child
	return child
}
