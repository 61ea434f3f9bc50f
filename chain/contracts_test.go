package chain_test

import (
	"crypto/ecdsa"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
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

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/oracle"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

var everyFork = []string{
	"Frontier", "Homestead", "EIP150", "EIP158", "Byzantium", "ConstantinopleFix", "Istanbul",
	"Berlin", "London", "Shanghai", "Cancun", "Prague", "Osaka", "Amsterdam",
}

// A zoo is a few random contracts that call, create and destroy each other. All
// draw on the same few addresses and slots, so that they keep meeting.
type zoo struct {
	rng       *rand.Rand
	rules     params.Rules
	addresses []common.Address
	signers   []*ecdsa.PrivateKey // of the accounts that delegate
	inits     [][]byte            // what the hatchery can deploy
	alloc     types.GenesisAlloc
}

// hatchery runs its input as init code, with CREATE2 where there is that. So the
// same input brings a destroyed contract back.
var hatchery = common.Address{0xcc}

func newZoo(rng *rand.Rand, config *params.ChainConfig) *zoo {
	z := &zoo{rng: rng, rules: config.Rules(new(big.Int), config.ShanghaiTime != nil, 0), alloc: alloc()}
	z.addresses = []common.Address{{}, {19: 3}, {19: 4}, {0xaa, 0}, {0xaa, 1}, {0xab}, hatchery, sender}
	z.alloc[common.Address{19: 3}] = types.Account{Balance: new(big.Int)}
	for i := range 2 {
		z.signers = append(z.signers, crypto.ToECDSAUnsafe(word(100+i).Bytes()))
		z.addresses = append(z.addresses, crypto.PubkeyToAddress(z.signers[i].PublicKey))
	}
	var contracts []common.Address
	for i := range 5 {
		contracts = append(contracts, common.Address{0xc0, byte(i)})
	}
	z.addresses = append(z.addresses, contracts...)
	var codes [][]byte
	for range 3 {
		code := z.end(z.steps(program.New(), 4), 2).Bytes()
		init := z.steps(program.New(), 3)
		if rng.IntN(4) == 0 {
			z.end(init, 1)
		}
		z.inits, codes = append(z.inits, init.ReturnViaCodeCopy(code).Bytes()), append(codes, code)
		z.addresses = append(z.addresses, crypto.CreateAddress2(hatchery, word(0), crypto.Keccak256(init.Bytes())))
	}
	// Some of those begin alive, with storage that a destruction must wipe.
	for i, addr := range append(contracts, z.addresses[len(z.addresses)-2:]...) {
		code := z.end(z.steps(program.New(), 10), 4).Bytes()
		if i == 0 || i >= len(contracts) {
			code = codes[rng.IntN(len(codes))] // a block may deploy it again
		}
		z.alloc[addr] = types.Account{Balance: big.NewInt(rng.Int64N(5)), Code: code, Storage: map[common.Hash]common.Hash{word(rng.IntN(4)): word(1), word(4): word(2)}}
	}
	hatch := program.New().Op(vm.CALLDATASIZE).Push(0).Push(0).Op(vm.CALLDATACOPY).Push(0).Op(vm.CALLDATASIZE).Push(0).Op(vm.CALLVALUE)
	if z.rules.IsConstantinople {
		hatch.Op(vm.CREATE2)
	} else {
		hatch.Op(vm.CREATE)
	}
	z.alloc[hatchery] = types.Account{Balance: new(big.Int), Code: hatch.Bytes()}
	return z
}

func (z *zoo) someone() common.Address { return z.addresses[z.rng.IntN(len(z.addresses))] }

// steps appends up to so many random steps. What they read goes into logs, and so
// into the receipts' root.
func (z *zoo) steps(p *program.Program, most int) *program.Program {
	rng := z.rng
	logTop := func() { p.Push(0).Push(0).Op(vm.LOG1) }
	for range 1 + rng.IntN(most) {
		switch kind := rng.IntN(14); {
		case kind < 2:
			p.Sstore(rng.IntN(5), rng.IntN(3))
		case kind == 2: // counts to 3 and round, so that slots come and go
			slot := rng.IntN(5)
			p.Push(3).Push(slot).Op(vm.SLOAD).Push(1).Op(vm.ADD, vm.MOD).Push(slot).Op(vm.SSTORE)
		case kind == 3:
			p.Push(rng.IntN(5)).Op(vm.SLOAD)
			logTop()
		case kind == 4 && z.rules.IsCancun:
			p.Push(rng.IntN(2)).Op(vm.TLOAD).Push(1).Op(vm.ADD, vm.DUP1).Push(rng.IntN(2)).Op(vm.TSTORE)
			logTop()
		case kind < 7:
			op := []vm.OpCode{vm.BALANCE, vm.EXTCODESIZE, vm.EXTCODEHASH}[rng.IntN(3)]
			if op == vm.EXTCODEHASH && !z.rules.IsConstantinople {
				op = vm.BALANCE
			}
			p.Push(z.someone()).Op(op)
			logTop()
		case kind == 7 && len(z.inits) > 0:
			init := z.inits[rng.IntN(len(z.inits))]
			p.Mstore(init, 0).Push(0).Push(0).Push(len(init)).Push(0).Push(rng.IntN(2)).Push(hatchery)
			p.Push(2).Op(vm.GAS, vm.DIV, vm.CALL, vm.POP)
		default:
			op := []vm.OpCode{vm.CALL, vm.CALL, vm.CALL, vm.CALLCODE, vm.DELEGATECALL, vm.STATICCALL}[rng.IntN(6)]
			if !z.rules.IsByzantium && op != vm.CALLCODE {
				op = vm.CALL
			}
			p.Push(0).Push(0).Push(0).Push(0)
			if op == vm.CALL || op == vm.CALLCODE {
				p.Push(rng.IntN(2))
			}
			p.Push(z.someone()).Push(3).Op(vm.GAS, vm.DIV, op)
			logTop()
		}
	}
	return p
}

// end has one in so many programs fail or self-destruct.
func (z *zoo) end(p *program.Program, oneIn int) *program.Program {
	switch {
	case z.rng.IntN(oneIn) > 0:
		return p
	case z.rng.IntN(3) == 0:
		return p.Push(0).Push(0).Op(vm.REVERT)
	case z.rng.IntN(3) == 0:
		return p.Op(vm.ADDRESS, vm.SELFDESTRUCT)
	}
	return p.Selfdestruct(z.someone())
}

func (z *zoo) fill(n *network, b *core.BlockGen) {
	rng := z.rng
	b.SetCoinbase(z.someone())
	for range 1 + rng.IntN(8) {
		to, value := new(z.someone()), rng.Uint64N(2)
		gas, price := uint64(400_000+rng.IntN(1_500_000)), big.NewInt(2*params.GWei)
		var data []byte
		if kind := rng.IntN(8); kind < 3 {
			to, data = []*common.Address{nil, &hatchery, &hatchery}[kind], z.inits[rng.IntN(len(z.inits))]
		}
		list := types.AccessList{{Address: z.someone(), StorageKeys: []common.Hash{word(rng.IntN(5))}}}
		var tx types.TxData = &types.LegacyTx{Nonce: b.TxNonce(sender), GasPrice: price, Gas: gas, To: to, Value: new(big.Int).SetUint64(value), Data: data}
		switch kind := rng.IntN(4); {
		case kind == 0 && z.rules.IsBerlin:
			tx = &types.AccessListTx{ChainID: n.geth.Config().ChainID, Nonce: b.TxNonce(sender), GasPrice: price, Gas: gas, To: to, Value: new(big.Int), Data: data, AccessList: list}
		case kind == 1 && z.rules.IsPrague && to != nil:
			tx = &types.SetCodeTx{
				ChainID: uint256.MustFromBig(n.geth.Config().ChainID), Nonce: b.TxNonce(sender), GasFeeCap: uint256.MustFromBig(price),
				Gas: gas, To: *to, Value: uint256.NewInt(value), Data: data, AuthList: []types.SetCodeAuthorization{z.authorisation(n), z.authorisation(n)},
			}
		}
		b.AddTxWithChain(n.geth, types.MustSignNewTx(senderKey, b.Signer(), tx))
	}
	if z.rules.IsShanghai {
		b.AddWithdrawal(&types.Withdrawal{Address: z.someone(), Amount: rng.Uint64N(2)})
	}
}

// authorisation guesses its nonce, so some are passed over.
func (z *zoo) authorisation(n *network) types.SetCodeAuthorization {
	signed, err := types.SignSetCode(z.signers[z.rng.IntN(len(z.signers))], types.SetCodeAuthorization{Address: z.someone(), Nonce: z.rng.Uint64N(3)})
	if err != nil {
		n.t.Fatal(err)
	}
	return signed
}

// runRandomContracts has go-ethereum make a chain in a zoo. We must accept it
// with go-ethereum's receipts and accesses, and build the same blocks.
func runRandomContracts(t *testing.T, fork uint8, seed uint64) {
	name, rng := everyFork[int(fork)%len(everyFork)], rand.New(rand.NewPCG(seed, uint64(fork)))
	z := newZoo(rng, tests.Forks[name])
	n := newNetworkWith(t, name, z.alloc)
	settings := statecache.DefaultSettings()
	settings.Capacity = []int{0, 15, 1000}[rng.IntN(3)]
	parent, block := n.start(n.genesis, settings, ""), n.genesis
	for range 5 {
		block = n.buildWith(block, func(b *core.BlockGen) { z.fill(n, b) })
		witness, _ := n.prove(parent, block)
		result, err := parent.Validate(t.Context(), block, witness.Index())
		if err == nil {
			err = oracle.Compare(t.Context(), n.geth.Config(), parent, block, n.fullState(parent), result)
		}
		if err == nil {
			err = rebuild(n, rng, parent, block)
		}
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		parent = result.State
	}
}

func TestRandomContracts(t *testing.T) {
	for fork, name := range everyFork {
		for seed := range testkit.Seeds(8) {
			t.Run(fmt.Sprintf("%s/seed=%d", name, seed), func(t *testing.T) { runRandomContracts(t, uint8(fork), seed) })
		}
	}
}

func FuzzRandomContracts(f *testing.F) {
	f.Add(uint8(len(everyFork)-1), uint64(1000))
	f.Fuzz(runRandomContracts)
}

// unsteady is a source that fails now and then, while it has a generator.
type unsteady struct {
	proof.Source
	rng *rand.Rand
}

var errNotNow = errors.New("not now")

func (u *unsteady) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if u.rng != nil && u.rng.IntN(8) == 0 {
		return nil, errNotNow
	}
	return u.Source.Node(owner, path, hash)
}

// rebuild builds a block again as a producer would, whose transactions break off
// for lack of state or are offered twice. Neither may leave a trace.
func rebuild(n *network, rng *rand.Rand, parent *chain.State, want *types.Block) error {
	config, src := n.geth.Config(), &unsteady{Source: n.fullState(parent)}
	ancestors := execution.NewState(parent.Cache().Begin(src)).Ancestors(config, func(hash common.Hash, _ uint64) (*types.Header, error) {
		return src.Header(hash)
	})
	header := want.Header()
	header.Root, header.TxHash, header.ReceiptHash, header.Bloom, header.GasUsed = common.Hash{}, common.Hash{}, common.Hash{}, types.Bloom{}, 0
	header.WithdrawalsHash, header.RequestsHash, header.BlockAccessListHash = nil, nil, nil
	running, err := execution.Begin(n.t.Context(), ancestors, header, vm.Config{})
	if err != nil {
		return err
	}
	defer running.Close()
	if config.IsByzantium(header.Number) { // before, a transaction ends with a root, which cannot be undone
		src.rng = rng
	}
	for _, tx := range want.Transactions() {
		for _, err = running.Apply(tx); errors.Is(err, errNotNow); {
			_, err = running.Apply(tx)
		}
		if err != nil {
			return err
		}
		if _, err := running.Apply(tx); !errors.Is(err, core.ErrNonceTooLow) {
			return fmt.Errorf("a transaction that is offered again gives %w", err)
		}
	}
	src.rng = nil
	if err := running.Finish(want.Withdrawals(), nil); err != nil {
		return err
	}
	got, err := running.Assemble()
	if err == nil && got.Hash() != want.Hash() {
		err = fmt.Errorf("built %+v, and go-ethereum %+v", got.Header(), want.Header())
	}
	return err
}

// TestWrittenCodeIsKnown deploys the code of an older account, and then calls that.
func TestWrittenCodeIsKnown(t *testing.T) {
	n := newNetwork(t, "Osaka")
	block := n.build(n.genesis, order(factory, factory, word(puppets), word(0)), order(puppet(0), load, word(0), word(0)))
	start := n.startDefault(n.genesis)
	witness, result := n.prove(start, block)
	for _, code := range witness.Codes {
		if string(code) == string(puppetCode) {
			t.Error("the witness has the code that the block wrote")
		}
	}
	if len(result.Redeployed) != 1 || string(result.Redeployed[0]) != string(puppetCode) {
		t.Errorf("redeployed: %x, want the puppets' code", result.Redeployed)
	}
	if _, err := start.Validate(t.Context(), block, witness.Index()); err != nil {
		t.Error(err)
	}
}
