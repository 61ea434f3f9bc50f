package gen

import (
	"encoding/binary"
	"math"
	"math/rand/v2"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

// Trace returns the blocks, numbered from 1, of the trace that s describes.
// They are made as they are asked for, in constant memory, and a longer trace
// starts with a shorter one.
func Trace(s TraceSettings) (trace.Blocks, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	return func(yield func(*trace.Block, error) bool) {
		g := &tracer{
			TraceSettings: s,
			rng:           workload.NewRand(s.Seed),
			accounts:      newPool(s.Accounts, 'a'),
			contracts:     newPool(s.Contracts, 'c'),
			slots:         newPool(s.Slots, 's'),
		}
		for n := 1; n <= s.Blocks && yield(g.block(uint64(n)), nil); n++ {
			if n%s.DriftEvery == 0 {
				for _, p := range []*pool{g.accounts, g.contracts, g.slots} {
					p.ranking.Drift(g.rng, s.Drift)
				}
			}
		}
	}, nil
}

// repeatWindow is how many transactions a repeat can reach back: about 25 of
// mainnet's blocks.
const repeatWindow = 4096

type tracer struct {
	TraceSettings
	rng                        *rand.Rand
	accounts, contracts, slots *pool
	recent                     [repeatWindow][]trace.Access // a ring
	made                       int                          // transactions so far
}

func (g *tracer) block(number uint64) *trace.Block {
	scale := math.Exp(g.Spread*g.rng.NormFloat64() - g.Spread*g.Spread/2)
	transactions := max(1, int(math.Round(scale*float64(g.Transactions))))
	var sequence []trace.Access
	for range transactions {
		uses := g.transaction()
		g.recent[g.made%repeatWindow] = uses
		g.made++
		sequence = append(sequence, uses...)
	}
	return trace.NewBlock(number, transactions, sequence)
}

func (g *tracer) transaction() []trace.Access {
	if g.made > 0 && g.chance(g.Repeats) {
		// Squaring favours the young.
		u := g.rng.Float64()
		age := 1 + int(u*u*float64(min(g.made, repeatWindow)))
		return g.recent[(g.made-age)%repeatWindow]
	}
	var uses []trace.Access
	contract := g.address(g.contracts)
	for len(uses) == 0 || !g.chance(1/g.Uses) {
		if !g.chance(g.Storage) {
			key := trace.Key{Address: g.address(g.accounts)}
			uses = append(uses, trace.Access{Key: key, Op: g.op(g.AccountWrites, 0)})
			continue
		}
		key := trace.Key{Address: contract, Slot: g.slots.draw(g.rng), IsSlot: true}
		uses = append(uses, trace.Access{Key: key, Op: g.op(g.SlotWrites, g.SlotDeletes)})
		if g.chance(1 / g.Run) {
			contract = g.address(g.contracts)
		}
	}
	return uses
}

func (g *tracer) chance(p float64) bool { return g.rng.Float64() < p }

func (g *tracer) address(p *pool) common.Address {
	return common.BytesToAddress(p.draw(g.rng).Bytes())
}

func (g *tracer) op(writes, deletes float64) trace.Op {
	switch u := g.rng.Float64(); {
	case u < writes:
		return trace.Write
	case u < writes+deletes:
		return trace.Delete
	default:
		return trace.Read
	}
}

type pool struct {
	label   uint64 // keeps the pools' keys apart
	cold    float64
	zipf    *workload.Zipf
	ranking workload.Ranking
}

func newPool(p Pool, label uint64) *pool {
	return &pool{label, p.Cold, workload.NewMandelbrot(p.Size, p.Exponent, p.Shift), workload.NewRanking(p.Size)}
}

// draw returns a key. The hot keys do not depend on the seed, so that a
// profile of one trace suits another from the same preset.
func (p *pool) draw(rng *rand.Rand) common.Hash {
	if rng.Float64() < p.cold {
		return randomHash(rng)
	}
	object := p.ranking[p.zipf.Draw(rng)]
	return randomHash(rand.NewPCG(p.label, uint64(object)))
}

func randomHash(source rand.Source) (h common.Hash) {
	for i := 0; i < len(h); i += 8 {
		binary.BigEndian.PutUint64(h[i:], source.Uint64())
	}
	return h
}
