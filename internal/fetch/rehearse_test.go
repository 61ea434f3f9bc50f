package fetch

import (
	"context"
	"math/big"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/statecache"
)

const slots = 3000

var contract = common.Address{0xc0}

func word(n int) common.Hash { return common.BigToHash(big.NewInt(int64(n))) }

// waves is a Budget that counts them.
type waves int

func (*waves) Work() error { return nil }

func (w *waves) Wait(_ int, fetch func() int) error {
	fetch()
	*w++
	return nil
}

// newState has one contract, whose slot n holds n+1.
func newState(t *testing.T) (*State, *waves, *endpoint.Endpoint) {
	storage := make(map[common.Hash]common.Hash)
	for n := range slots {
		storage[word(n)] = word(n + 1)
	}
	node := &endpoint.Node{Rules: params.MergedTestChainConfig, Disk: rawdb.NewMemoryDatabase()}
	genesis := &core.Genesis{Config: node.Rules, Alloc: types.GenesisAlloc{contract: {Balance: common.Big1, Storage: storage}}}
	block := testkit.Must(genesis.Commit(node.Disk, triedb.NewDatabase(node.Disk, triedb.HashDefaults), nil))(t)
	node.Blocks = append(node.Blocks, block)
	served := endpoint.Serve(t, node.Handler(t), endpoint.Settings{RoundTrip: 20 * time.Millisecond}) // or rehearsing might not pay
	client, count := testkit.Must(upstream.New(served.URL))(t), new(waves)
	t.Cleanup(client.Close)
	cache := testkit.Must(statecache.New(statecache.DefaultSettings(), "", block.Root()))(t)
	return &State{Header: block.Header(), Cache: cache, Parts: spool.New(nil), Remote: client, Guesses: GuessesAt(client), Budget: count}, count, served
}

// program is a trial on the contract's slots.
type program func(get func(int) int, set func(slot, value int))

func (p program) on(store execution.Store) (failure error) {
	p(func(slot int) int {
		value, err := store.Storage(contract, word(slot))
		if err != nil {
			failure = err
		}
		return int(value.Big().Int64())
	}, func(slot, value int) { _ = store.SetStorage(contract, word(slot), word(value)) })
	return failure
}

// rehearse checks that the programs then run in earnest without a miss.
func rehearse(t *testing.T, s *State, programs ...program) {
	t.Helper()
	var trials []*Trial
	for _, p := range programs {
		trials = append(trials, &Trial{Run: func(_ context.Context, store execution.Store) { _ = p.on(store) }})
	}
	testkit.Check(t, s.Rehearse(t.Context(), common.Address{}, nil, trials...))
	batch := s.Cache.Begin(s.Parts)
	for i, p := range programs {
		if err := p.on(batch); err != nil {
			t.Fatalf("program %d: %v", i, err)
		}
	}
}

func TestWavesAreFew(t *testing.T) {
	var takers []program
	for range 50 {
		takers = append(takers, func(get func(int) int, set func(int, int)) {
			next := get(0)
			set(0, next+1)
			get(next)
		})
	}
	for name, c := range map[string]struct {
		programs []program
		most     waves
	}{
		"1,000 slots that do not depend on each other": {[]program{func(get func(int) int, _ func(int, int)) {
			for slot := range 1000 {
				get(slot)
			}
		}}, 4},
		"50 transactions that each take the next number": {takers, 2},
		"a panic on a guess":                             {[]program{func(get func(int) int, _ func(int, int)) { get(2000 / get(1)) }}, 2},
	} {
		s, count, _ := newState(t)
		if rehearse(t, s, c.programs...); *count > c.most {
			t.Errorf("%s: %d waves, want at most %d", name, *count, c.most)
		}
	}
}

// Each key depends on all values before it, so every guess is wrong.
func TestWrongGuessesStayFew(t *testing.T) {
	const steps = 60
	s, _, _ := newState(t)
	rehearse(t, s, func(get func(int) int, _ func(int, int)) {
		for sum, step := 0, 0; step < steps; step++ {
			sum = (sum + get(sum) + 37) % slots
		}
	})
	fetched := 0
	for slot := range slots {
		if _, err := s.Cache.Begin(s.Parts).Storage(contract, word(slot)); err == nil {
			fetched++
		}
	}
	if most := steps * (firstGuesses + guessesPerRead); fetched > most {
		t.Errorf("%d slots were fetched for %d, want at most %d", fetched, steps, most)
	}
}

func TestPlainAccountsAreSoonNotAskedForCode(t *testing.T) {
	s, _, served := newState(t)
	testkit.Check(t, s.Rehearse(t.Context(), common.Address{}, nil, &Trial{Run: func(_ context.Context, store execution.Store) {
		state := execution.NewState(store)
		for payee := range byte(200) {
			state.GetCode(common.Address{1, payee})
		}
	}}))
	if calls := served.Take(); len(calls["eth_getProof"]) > 200 || len(calls["eth_getCode"]) > firstGuesses {
		t.Errorf("200 accounts took %d proofs and %d calls for code", len(calls["eth_getProof"]), len(calls["eth_getCode"]))
	}
}

func TestRandomProgramsLackNothingAfterwards(t *testing.T) {
	base, _, _ := newState(t)
	for seed := range testkit.Seeds(8) {
		random, s := rand.New(rand.NewPCG(seed, 0)), *base
		s.Parts = spool.New(nil)
		var programs []program
		for range 20 {
			a, b, c := random.IntN(30), random.IntN(30), random.IntN(slots)
			programs = append(programs, func(get func(int) int, set func(int, int)) {
				if v := get(a); v%2 == 0 {
					get(b)
					set(b, 1+get((v+c)%slots))
				} else {
					set(a, 1+get(get(b)%slots))
				}
			})
		}
		rehearse(t, &s, programs...)
	}
}
