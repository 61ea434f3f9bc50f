package breakdown

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// The twins have the same code and the same two slots. The third has two slots of its own.
var (
	twin, otherTwin, third, absent = common.Address{1}, common.Address{2}, common.Address{3}, common.Address{4}

	twinCode = bytes.Repeat([]byte{0x5b}, 1000)
	slot     = common.Hash{1}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newReads reads a slot of each twin and their code, deletes one of the third's, and reads
// the absent account. The cache holds the first twin's account and code.
func newReads() Reads {
	twins := types.Account{Code: twinCode, Storage: map[common.Hash]common.Hash{slot: {1}, {2}: {2}}}
	disk := rawdb.NewMemoryDatabase()
	tries := triedb.NewDatabase(disk, nil)
	root := (&core.Genesis{Config: params.TestChainConfig, Alloc: types.GenesisAlloc{
		twin: twins, otherTwin: twins, third: {Nonce: 1, Storage: map[common.Hash]common.Hash{slot: {3}, {2}: {4}}},
	}}).MustCommit(disk, tries).Root()
	state := must(proof.FromDatabase(tries, disk, root))

	warming := must(statecache.New(statecache.DefaultSettings(), "", root)).Begin(state)
	must(warming.Code(common.Hash(must(warming.Account(twin)).CodeHash)))
	cache := must(warming.Freeze())
	run := func(cache *statecache.Cache) ([]statecache.Key, *proof.Witness) {
		recorder := proof.NewRecorder(state)
		batch := cache.Begin(recorder)
		must(batch.Account(absent))
		must(0, batch.SetStorage(third, slot, common.Hash{}))
		must(batch.Storage(otherTwin, slot))
		must(batch.Storage(twin, slot))
		must(batch.Code(crypto.Keccak256Hash(twinCode)))
		must(batch.Root())
		return batch.Keys(), recorder.Witness()
	}
	keys, full := run(must(statecache.New(statecache.Stateless(), "", root)))
	_, stripped := run(cache)
	return Reads{Root: root, Keys: keys, Full: full, Stripped: stripped.Index(), Cache: cache}
}

func TestSharedPartsGoToTheLowestAddress(t *testing.T) {
	reads := newReads()
	shares := must(Split(reads))
	total, accounts := shares.Total, shares.Accounts
	by := make(map[common.Address]Cost)
	for _, account := range accounts {
		by[account.Address] = account.Cost
	}
	// A storage trie of two slots is a branch of 83 bytes, and two leaves of 69.
	for address, want := range map[common.Address]struct{ accesses, hits, storage, code int }{
		twin:      {2, 1, 83 + 69, len(twinCode)},
		otherTwin: {2, 0, 0, 0},
		third:     {2, 0, 83 + 69 + 69, 0}, // with the sibling
		absent:    {1, 0, 0, 0},
	} {
		if got := by[address]; got.Accesses != want.accesses || got.Hits != want.hits || got.Full.StorageTrie != want.storage || got.Full.Code != want.code {
			t.Errorf("%v: got %+v, want %+v", address, got, want)
		}
	}
	if got := by[twin].Stripped; got != (Bytes{StorageTrie: 83 + 69}) {
		t.Errorf("the account and the code are cached, and the stripped bytes are %+v", got)
	}
	if total.Accesses != 7 || total.Hits != 1 || total.Full.Total() != reads.Full.Size() {
		t.Errorf("the total is %+v, of a witness of %d bytes", total, reads.Full.Size())
	}
	var full, stripped int
	for cost := range maps.Values(by) {
		full, stripped = full+cost.Full.Total(), stripped+cost.Stripped.Total()
	}
	if full != total.Full.Total() || stripped != total.Stripped.Total() {
		t.Errorf("the accounts add up to %d and %d bytes, and the total is %+v", full, stripped, total)
	}
	if accounts[0].Address != third {
		t.Errorf("%v comes first, and not the dearest with the cache", accounts[0].Address)
	}

	slices.Reverse(reads.Keys)
	slices.Reverse(reads.Full.Nodes)
	if !slices.Equal(must(Split(reads)).Accounts, accounts) {
		t.Error("the order of keys and nodes changes the shares")
	}
}

func TestWitnessThatDoesNotFitIsRefused(t *testing.T) {
	for want, damage := range map[string]func(*proof.Witness){
		"account 0x01":             func(w *proof.Witness) { w.Nodes = nil },
		"1 trie nodes and 0 codes": func(w *proof.Witness) { w.Nodes = append(w.Nodes, []byte("spare")) },
		"0 trie nodes and 1 codes": func(w *proof.Witness) { w.Codes = append(w.Codes, []byte("spare")) },
	} {
		reads := newReads()
		damage(reads.Full)
		if _, err := Split(reads); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
