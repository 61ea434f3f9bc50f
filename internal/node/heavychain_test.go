package node

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/big"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// This file makes blocks that read as much state as their gas allows.

// sweeper is a contract that does one thing for each number in a range, and logs
// the sum of the results. So a wrong result changes the receipts.
type sweeper struct {
	address common.Address
	step    string // hex; pushes a result, from the number on top of the stack
	first   int64  // of the numbers that the state has an account or a slot for
	gas     uint64 // of a step, at most
}

const firstContract, firstAccount = 1 << 32, 2 << 32

var (
	sizeSweeper    = sweeper{common.Address{0x51}, "803b", firstContract, 2650}             // EXTCODESIZE
	callSweeper    = sweeper{common.Address{0x52}, "5f5f5f5f845afa", firstContract, 2700}   // STATICCALL
	balanceSweeper = sweeper{common.Address{0x53}, "8031", firstAccount, 2650}              // BALANCE
	paySweeper     = sweeper{common.Address{0x54}, "5f5f5f5f6001855ff1", firstAccount, 1e4} // CALL with 1 wei
	slotSweeper    = sweeper{common.Address{0x55}, "8054", 0, 2150}                         // SLOAD

	sweepers = []sweeper{sizeSweeper, callSweeper, balanceSweeper, paySweeper, slotSweeper}
)

func (s sweeper) code() []byte {
	return common.FromHex("5f35" + "5b" + s.step + "5f51015f52" + "600101" + "8060203511600257" + "60205fa0")
}

// sweep is a range of a sweeper's numbers, counted from its first.
type sweep struct {
	sweeper
	from, count int
}

// data returns a transaction that has gas to spare.
func (s sweep) data(nonce uint64) *types.DynamicFeeTx {
	from, to := common.BigToHash(big.NewInt(s.first+int64(s.from))), common.BigToHash(big.NewInt(s.first+int64(s.from+s.count)))
	return &types.DynamicFeeTx{
		Nonce: nonce, To: &s.address, Data: slices.Concat(from[:], to[:]), Gas: 30_000 + uint64(s.count)*s.gas,
		GasTipCap: big.NewInt(params.GWei), GasFeeCap: big.NewInt(5 * params.GWei),
	}
}

// fullBlock returns the sweeps that fill a block of 60 million gas. A transaction
// may have little more than a quarter of that.
func (s sweeper) fullBlock(from int) (sweeps []sweep) {
	count := int((15e6 - 30_000) / s.gas)
	for i := range 4 {
		sweeps = append(sweeps, sweep{s, from + i*count, count})
	}
	return sweeps
}

func numbered(n int64) common.Address { return common.BigToAddress(big.NewInt(n)) }

// sweptAccounts returns the sweepers, and contracts of the largest size that do not
// compress. Each jumps, and then stops.
func sweptAccounts(contracts int) types.GenesisAlloc {
	alloc, random := make(types.GenesisAlloc), rand.NewChaCha8([32]byte{})
	for _, s := range sweepers {
		alloc[s.address] = types.Account{Code: s.code(), Balance: big.NewInt(params.Ether)}
	}
	for i := range contracts {
		code := make([]byte, params.MaxCodeSize-i%7) // sizes differ, so that sums tell
		_, _ = random.Read(code[copy(code, common.FromHex("6003565b00")):])
		alloc[numbered(firstContract+int64(i))] = types.Account{Code: code, Balance: new(big.Int)}
	}
	return alloc
}

// deepTrie stores a trie of some keys as if it had 16^depth others, of which there
// are only made-up hashes. It returns the root.
func deepTrie(disk ethdb.KeyValueWriter, values map[common.Hash][]byte, depth int) common.Hash {
	random := rand.NewChaCha8([32]byte{1})
	nibble := func(key common.Hash, at int) int { return int(key[at/2] >> (4 * (1 - at%2)) & 0xf) }
	var build func(keys []common.Hash, at int) common.Hash
	build = func(keys []common.Hash, at int) common.Hash {
		var items [][]byte
		if len(keys) == 1 && at >= depth {
			path := append([]byte{0x20}, keys[0][(at+1)/2:]...)
			if at%2 == 1 {
				path[0] = 0x30 | byte(nibble(keys[0], at))
			}
			items = [][]byte{path, values[keys[0]]}
		} else {
			items = make([][]byte, 17)
			for i := range 16 {
				n := 0
				for n < len(keys) && nibble(keys[n], at) == i {
					n++
				}
				if n > 0 {
					items[i], keys = build(keys[:n], at+1).Bytes(), keys[n:]
				} else if at < depth || i < 2 { // a branch has two children at least
					items[i] = make([]byte, common.HashLength)
					_, _ = random.Read(items[i])
				}
			}
		}
		node, _ := rlp.EncodeToBytes(items)
		hash := crypto.Keccak256Hash(node)
		rawdb.WriteLegacyTrieNode(disk, hash, node)
		return hash
	}
	return build(slices.SortedFunc(maps.Keys(values), common.Hash.Cmp), 0)
}

// heavyChain has go-ethereum make a block of each list of sweeps, from block 1001
// on. The state has what they read, in tries of a given depth: 7 is that of
// mainnet's accounts, and of its largest storage.
func heavyChain(t testing.TB, g *core.Genesis, depth int, plan ...[]sweep) (blocks []recorded) {
	disk, sender, extent := rawdb.NewMemoryDatabase(), testKey("sweeper", 0), make(map[int64]int)
	for _, s := range slices.Concat(plan...) {
		extent[s.first] = max(extent[s.first], s.from+s.count)
	}
	alloc := sweptAccounts(extent[firstContract])
	maps.Copy(alloc, core.SystemContractAllocs())
	for _, address := range []common.Address{{}, params.SystemAddress, addressOf(sender)} { // the first is the fee recipient
		alloc[address] = types.Account{Balance: new(big.Int).Lsh(common.Big1, 70)}
	}
	for i := range extent[firstAccount] {
		alloc[numbered(firstAccount+int64(i))] = types.Account{Balance: big.NewInt(int64(1 + i))}
	}
	slots, accounts := make(map[common.Hash][]byte), make(map[common.Hash][]byte)
	for i := range max(extent[slotSweeper.first], 1) {
		slots[crypto.Keccak256Hash(common.BigToHash(big.NewInt(int64(i))).Bytes())] = must(rlp.EncodeToBytes(uint64(1e9 + i)))(t)
	}
	for address, a := range alloc {
		account, codeHash := types.NewEmptyStateAccount(), crypto.Keccak256Hash(a.Code)
		if a.Balance != nil {
			account.Balance = uint256.MustFromBig(a.Balance)
		}
		if account.CodeHash = codeHash[:]; address == slotSweeper.address {
			account.Root = deepTrie(disk, slots, depth)
		}
		rawdb.WriteCode(disk, codeHash, a.Code)
		accounts[crypto.Keccak256Hash(address[:])] = must(rlp.EncodeToBytes(account))(t)
	}

	parent := g.ToBlock().Header()
	parent.Number, parent.Root = big.NewInt(1000), deepTrie(disk, accounts, depth)
	made, receipts := core.GenerateChain(g.Config, types.NewBlockWithHeader(parent), beacon.New(ethash.NewFaker()), disk, len(plan), func(n int, b *core.BlockGen) {
		b.SetPoS()
		for _, s := range plan[n] {
			b.AddTx(types.MustSignNewTx(sender, b.Signer(), s.data(b.TxNonce(addressOf(sender)))))
		}
	})
	if slices.ContainsFunc(slices.Concat(receipts...), func(r *types.Receipt) bool { return r.Status != types.ReceiptStatusSuccessful }) {
		t.Fatal("a sweep has failed")
	}
	return withWitnesses(t, g, disk, parent, made)
}

// withWitnesses proves a chain whose states are all on a disk.
func withWitnesses(t testing.TB, g *core.Genesis, disk ethdb.Database, parent *types.Header, made []*types.Block) (blocks []recorded) {
	tries := triedb.NewDatabase(disk, triedb.HashDefaults)
	for _, block := range made {
		before := must(chain.NewState(g.Config, must(statecache.New(statecache.Stateless(), "", parent.Root))(t), parent))(t)
		witness, _, err := before.Prove(t.Context(), block, must(proof.FromDatabase(tries, disk, parent.Root))(t))
		if err != nil {
			t.Fatal(err)
		}
		blocks, parent = append(blocks, recorded{payload{Block: block}, witness}), block.Header()
	}
	return blocks
}

// stream is serve for witnesses that are too large to be encoded whole. It counts
// the requests for each block's.
func (r recording) stream(t testing.TB) (url string, count func(block int) int) {
	others := rpc.NewServer()
	t.Cleanup(others.Stop)
	if err := others.RegisterName("eth", r); err != nil {
		t.Fatal(err)
	}
	asked := make(map[common.Hash]*atomic.Int32)
	for _, block := range r.blocks {
		asked[block.Hash()] = new(atomic.Int32)
	}
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		var call roadCall
		var hash common.Hash
		if json.Unmarshal(body, &call) != nil || call.Method != witnessMethod || json.Unmarshal(call.Params[0], &hash) != nil || asked[hash] == nil {
			request.Body = io.NopCloser(bytes.NewReader(body))
			others.ServeHTTP(out, request)
			return
		}
		asked[hash].Add(1)
		block, _ := r.find(hash)
		parent, _ := rlp.EncodeToBytes(block.witness.Headers[0])
		w := bufio.NewWriterSize(out, 1<<20)
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{"headers":["0x%x"]`, call.ID, parent)
		var text []byte
		for name, parts := range map[string][][]byte{"state": block.witness.Nodes, "codes": block.witness.Codes} {
			fmt.Fprintf(w, `,%q:["0x"`, name)
			for _, part := range parts {
				text = append(hex.AppendEncode(append(text[:0], `,"0x`...), part), '"')
				_, _ = w.Write(text)
			}
			fmt.Fprint(w, "]")
		}
		fmt.Fprint(w, "}}")
		_ = w.Flush()
	}))
	t.Cleanup(server.Close)
	return server.URL, func(block int) int { return int(asked[r.blocks[block].Hash()].Load()) }
}
