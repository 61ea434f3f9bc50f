package largecache

import (
	"crypto/ecdsa"
	"encoding/binary"
	"flag"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

var (
	large = flag.Int("entries", 1_000_000, "the capacity of the large cache")
	keep  = flag.String("keep", "", "keep the generated networks in this `directory`, and use those that are there")
)

const (
	blockCount = 51 // the most that a restart validates, at the default retention
	transfers  = 500
)

// network is a genesis file, and the data directory of a shallow node that has a
// full cache at block 1, a checkpoint of it, and blockCount blocks after that.
type network struct{ genesisFile, datadir string }

func networkOf(b *testing.B, entries int) network {
	dir := *keep
	if dir == "" {
		dir = b.TempDir()
	}
	dir = filepath.Join(dir, fmt.Sprint(entries))
	n := network{filepath.Join(dir, "genesis.json"), filepath.Join(dir, "data")}
	if _, err := os.Stat(n.genesisFile); err != nil {
		testkit.Check(b, os.RemoveAll(n.datadir))
		n.generate(b, entries)
	}
	return n
}

// population numbers accounts in the order in which a cache first meets them.
// Each transfer goes from one that is cached to the next that is new, so half of
// a block's accesses hit, whatever the capacity.
type population struct {
	addresses []common.Address
	senders   []int // of each transfer
	keys      map[int]*ecdsa.PrivateKey
}

func newPopulation(entries int) population {
	p, random := population{keys: make(map[int]*ecdsa.PrivateKey)}, rand.New(rand.NewPCG(1, 0))
	seed := func(i int) []byte { return crypto.Keccak256(binary.AppendUvarint(nil, uint64(i))) }
	for block := range blockCount {
		// Senders move up too, so an account stays for at least half the capacity.
		for _, age := range random.Perm(entries * 45 / 100)[:transfers] {
			sender := entries + block*transfers - 1 - age
			p.senders, p.keys[sender] = append(p.senders, sender), crypto.ToECDSAUnsafe(seed(sender))
		}
	}
	for i := range entries + len(p.senders) {
		address := common.BytesToAddress(seed(i))
		if key := p.keys[i]; key != nil {
			address = crypto.PubkeyToAddress(key.PublicKey)
		}
		p.addresses = append(p.addresses, address)
	}
	return p
}

// newState returns a stand-in for mainnet's state that has the population, and a
// database with the part of it that the blocks read.
func (p population) newState(b *testing.B, coinbase common.Address) (*standin.State, ethdb.Database) {
	disk, funded := rawdb.NewMemoryDatabase(), &standin.Account{Balance: *uint256.NewInt(params.Ether)}
	accounts := map[common.Address]*standin.Account{coinbase: nil, params.SystemAddress: nil}
	for address, contract := range core.SystemContractAllocs() {
		accounts[address] = &standin.Account{Nonce: 1, Code: contract.Code}
		rawdb.WriteCode(disk, crypto.Keccak256Hash(contract.Code), contract.Code)
	}
	read := slices.Clone(p.addresses[len(p.addresses)-len(p.senders):])
	for address := range accounts {
		read = append(read, address)
	}
	for sender := range p.keys {
		read = append(read, p.addresses[sender])
	}
	for _, address := range p.addresses {
		accounts[address] = funded
	}
	state := testkit.Must(standin.FromAccounts(b.Context(), standin.DefaultSettings(), accounts))(b)
	recorder, trie := proof.NewRecorder(state), proof.NewTrie(common.Hash{}, state.Root())
	for _, address := range read {
		testkit.Must(trie.Get(crypto.Keccak256Hash(address[:]), recorder))(b)
	}
	for _, node := range recorder.Witness().Nodes {
		rawdb.WriteLegacyTrieNode(disk, crypto.Keccak256Hash(node), node)
	}
	return state, disk
}

func fill(b *testing.B, settings statecache.Settings, state *standin.State, addresses []common.Address) *statecache.Cache {
	cache := testkit.Must(statecache.New(settings, "", state.Root()))(b)
	for some := range slices.Chunk(addresses, max(transfers, len(addresses)/50)) {
		batch := cache.Begin(state)
		for _, address := range some {
			testkit.Must(batch.Account(address))(b)
		}
		cache = testkit.Must(batch.Freeze())(b)
	}
	return cache
}

// generate has go-ethereum make the blocks. The genesis file is written last.
func (n network) generate(b *testing.B, entries int) {
	key := crypto.ToECDSAUnsafe(crypto.Keccak256([]byte("producer")))
	producer, settings := crypto.PubkeyToAddress(key.PublicKey), statecache.DefaultSettings()
	settings.Capacity = entries
	g := testkit.Must(genesis.New([]common.Address{producer}, time.Second, settings, nil))(b)
	g.Ethereum.Timestamp -= 3600
	rules, block0, people := g.Ethereum.Config, g.Block(), newPopulation(entries)
	full, disk := people.newState(b, producer)

	// A node that starts from a checkpoint never asks how its block got its root.
	first := block0.Header()
	first.ParentHash, first.Number, first.Time, first.Root = block0.Hash(), common.Big1, first.Time+1, full.Root()
	headers := []*types.Header{first, block0.Header()}
	state := testkit.Must(chain.NewState(rules, fill(b, settings, full, people.addresses[:entries]), headers...))(b)
	blocks, _ := core.GenerateChain(rules, types.NewBlockWithHeader(first), execution.Engine, disk, blockCount, func(i int, block *core.BlockGen) {
		block.SetCoinbase(producer)
		for turn := i * transfers; turn < (i+1)*transfers; turn++ {
			sender := people.senders[turn]
			block.AddTx(types.MustSignNewTx(people.keys[sender], block.Signer(), &types.LegacyTx{
				Nonce: block.TxNonce(people.addresses[sender]), To: &people.addresses[entries+turn],
				Value: common.Big1, Gas: params.TxGas, GasPrice: big.NewInt(2 * params.GWei),
			}))
		}
	})

	s := testkit.Must(store.Open(n.datadir, string(protocol.Shallow), g.Terms(block0)))(b)
	defer s.Close()
	testkit.Check(b, s.Init(block0))
	draft := testkit.Must(s.NewDraft())(b)
	testkit.Check(b, state.Cache().WriteSnapshot(draft))
	testkit.Check(b, s.PutCheckpoint(headers, draft))
	tries := triedb.NewDatabase(disk, triedb.HashDefaults)
	for _, block := range blocks {
		witness, result, err := state.Prove(b.Context(), block, testkit.Must(proof.FromDatabase(tries, disk, state.Header().Root))(b))
		testkit.Check(b, err)
		testkit.Check(b, s.PutBlock(block, testkit.Must(slots.Sign(block.Header(), key))(b).Seal, witness.Encode(), result.Receipts))
		state = result.State
	}
	testkit.Must(s.SetHead(store.Move{Head: blockid.Of(state.Header())}))(b)
	testkit.Check(b, g.Save(n.genesisFile))
}

// restore returns the state of block 1, from its checkpoint.
func (n network) restore(b *testing.B, s *store.Store) *chain.State {
	g, checkpoint := testkit.Must(genesis.Load(n.genesisFile))(b), s.Checkpoints()[0]
	headers, snapshot := s.CheckpointHeaders(checkpoint), testkit.Must(s.Snapshot(checkpoint))(b)
	defer snapshot.Close()
	cache := testkit.Must(statecache.ReadSnapshot(g.Cache, "", headers[0].Root, snapshot))(b)
	return testkit.Must(chain.NewState(g.Ethereum.Config, cache, headers...))(b)
}

func (n network) open(b *testing.B) *store.Store {
	s, _, err := store.OpenReadOnly(n.datadir)
	testkit.Check(b, err)
	return s
}
