package validatebench

import (
	"context"
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Transfers describes blocks of plain transfers between Zipf-distributed accounts.
type Transfers struct {
	Blocks, PerBlock, Accounts int
	Exponent                   float64
}

// DefaultTransfers is the workload when there is no other.
var DefaultTransfers = Transfers{Blocks: 20, PerBlock: 500, Accounts: 1_000_000, Exponent: 1.1}

// warmUpBlocks is how many blocks' accesses come before the timed blocks. On the
// default workload they fill the default cache.
const warmUpBlocks = 200

// population hands out the accounts that draws name.
type population struct {
	keys      map[int]*ecdsa.PrivateKey
	addresses map[int]common.Address
}

func (p population) address(rank int) common.Address {
	if _, ok := p.keys[rank]; !ok {
		p.keys[rank] = crypto.ToECDSAUnsafe(crypto.Keccak256(binary.AppendUvarint(nil, uint64(rank))))
		p.addresses[rank] = crypto.PubkeyToAddress(p.keys[rank].PublicKey)
	}
	return p.addresses[rank]
}

// Generate builds the blocks with go-ethereum, on a stand-in state, and warms
// the cache with the accesses of the blocks that would have come before.
func (t Transfers) Generate(ctx context.Context, settings statecache.Settings) (*Workload, error) {
	people := population{make(map[int]*ecdsa.PrivateKey), make(map[int]common.Address)}
	zipf, rng := workload.NewZipf(t.Accounts, t.Exponent), workload.NewRand(1)
	draws := make([][]int, warmUpBlocks+t.Blocks) // senders and recipients in turn
	for i := range draws {
		for range 2 * t.PerBlock {
			draws[i] = append(draws[i], zipf.Draw(rng))
			people.address(draws[i][len(draws[i])-1])
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	disk, root, err := t.buildState(ctx, people)
	if err != nil {
		return nil, err
	}
	tries := triedb.NewDatabase(disk, triedb.HashDefaults)
	src, err := proof.FromDatabase(tries, disk, root)
	if err != nil {
		return nil, err
	}
	cache, err := warmCache(settings, root, src, people, draws[:warmUpBlocks])
	if err != nil {
		return nil, err
	}

	config := tests.Forks["Osaka"]
	header := (&core.Genesis{Config: config, GasLimit: max(60_000_000, 2*params.TxGas*uint64(t.PerBlock)), Difficulty: new(big.Int)}).ToBlock().Header()
	header.Root = root
	blocks, _ := core.GenerateChain(config, types.NewBlockWithHeader(header), beacon.New(ethash.NewFaker()), disk, t.Blocks, func(i int, b *core.BlockGen) {
		for ranks := draws[warmUpBlocks+i]; len(ranks) > 0; ranks = ranks[2:] {
			b.AddTx(types.MustSignNewTx(people.keys[ranks[0]], b.Signer(), &types.DynamicFeeTx{
				ChainID: config.ChainID, Nonce: b.TxNonce(people.address(ranks[0])), To: new(people.address(ranks[1])),
				Value: big.NewInt(params.GWei), Gas: params.TxGas, GasTipCap: big.NewInt(1), GasFeeCap: big.NewInt(2 * params.GWei),
			}))
		}
	})

	w := &Workload{config: config, caches: make([]totals, 1), name: fmt.Sprintf("%s transfers a block among %s stand-in accounts, Zipf exponent %g, on a warm cache of %s entries",
		report.Count(t.PerBlock), report.Count(t.Accounts), t.Exponent, report.Count(cache.Len()))}
	start, err := chain.NewState(config, cache, header)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if err := w.add(ctx, start, block, src); err != nil {
			return nil, err
		}
		if src, err = proof.FromDatabase(tries, disk, block.Root()); err != nil {
			return nil, err
		}
		start = nil
	}
	return w, nil
}

// buildState returns a go-ethereum database with the paths of all the accounts
// that the blocks access, in a trie that stands in for the rest.
func (t Transfers) buildState(ctx context.Context, people population) (ethdb.Database, common.Hash, error) {
	disk := rawdb.NewMemoryDatabase()
	accounts := map[common.Address]*standin.Account{{}: nil, params.SystemAddress: nil} // the first is the coinbase
	for addr, contract := range core.SystemContractAllocs() {
		accounts[addr] = &standin.Account{Nonce: 1, Code: contract.Code}
		rawdb.WriteCode(disk, crypto.Keccak256Hash(contract.Code), contract.Code)
	}
	for _, addr := range people.addresses {
		accounts[addr] = &standin.Account{Balance: *new(uint256.Int).Lsh(uint256.NewInt(1), 70)}
	}
	size := standin.DefaultSettings()
	size.Accounts = uint64(t.Accounts)
	state, err := standin.FromAccounts(ctx, size, accounts)
	if err != nil {
		return nil, common.Hash{}, err
	}
	recorder, trie := proof.NewRecorder(state), proof.NewTrie(common.Hash{}, state.Root())
	for addr := range accounts {
		if _, err := trie.Get(crypto.Keccak256Hash(addr[:]), recorder); err != nil {
			return nil, common.Hash{}, err
		}
	}
	for _, node := range recorder.Witness().Nodes {
		rawdb.WriteLegacyTrieNode(disk, crypto.Keccak256Hash(node), node)
	}
	return disk, state.Root(), nil
}

func warmCache(settings statecache.Settings, root common.Hash, src proof.Source, people population, blocks [][]int) (*statecache.Cache, error) {
	cache, err := statecache.New(settings, "", root)
	for i := 0; i < len(blocks) && err == nil; i++ {
		var keys []statecache.Key
		for _, rank := range blocks[i] {
			keys = append(keys, statecache.Key{Address: people.address(rank)})
		}
		cache, err = touch(cache, src, keys, nil)
	}
	return cache, err
}
