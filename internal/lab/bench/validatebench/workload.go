package validatebench

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Workload is blocks, with what each contender needs to validate them.
type Workload struct {
	name     string
	notes    []string
	caveats  []string // for charts
	config   *params.ChainConfig
	settings statecache.Settings
	jobs     []*job
	prover   *chain.Chain // while jobs are added

	hitRates []float64 // of the modelled caches; none if one cache follows the chain
	caches   []totals  // for each of those

	transactions, accesses, fullBytes int
	gas                               uint64
}

// totals are for all blocks on one kind of cache.
type totals struct{ hits, witnessBytes int }

type job struct {
	number    uint64
	block     []byte
	list      []byte // the block's access list, which its RLP leaves out; nil before Amsterdam
	senders   []common.Address
	stateless input
	cached    []input // for each kind of cache
	geth      *stateless.Witness
	flat      *flatState
}

// decode returns a new copy of the block, which remembers no hash and no sender.
func (j *job) decode(withList bool) (*types.Block, error) {
	block := new(types.Block)
	if err := rlp.DecodeBytes(j.block, block); err != nil || !withList {
		return block, err
	}
	return accesslist.Attach(block, j.list), nil
}

// input is what our validator is given beside a block.
type input struct {
	// start is the parent's state, if no job before this one leads to it.
	start   *chain.State
	witness []byte
}

// holds reports whether a job leads to a block, which can then be extended.
func (w *Workload) holds(hash common.Hash) bool {
	if w.prover == nil {
		return false
	}
	_, ok := w.prover.State(hash)
	return ok
}

// hasLists reports whether any block has an access list.
func (w *Workload) hasLists() bool {
	return slices.ContainsFunc(w.jobs, func(j *job) bool { return j.list != nil })
}

// add proves a block on a new start, or if that is nil on a block that w holds.
func (w *Workload) add(ctx context.Context, start *chain.State, block *types.Block, src proof.Source) error {
	if start != nil {
		w.prover = chain.New(start, chain.DefaultRetain)
	}
	parent, ok := w.prover.State(block.ParentHash())
	if !ok {
		return fmt.Errorf("block %d: %w", block.Number(), chain.ErrNoParent)
	}
	full, uncached, err := parent.Stateless().Prove(ctx, block, src)
	if err != nil {
		return err
	}
	j := &job{number: block.NumberU64(), stateless: input{witness: full.Encode()}, geth: gethWitness(full, uncached.Redeployed)}
	if start != nil {
		j.stateless.start = start.Stateless()
	}
	if j.block, err = rlp.EncodeToBytes(block); err != nil {
		return err
	}
	j.list = accesslist.Encode(block.WithAccessListUnsafe(uncached.AccessList))
	signer := types.MakeSigner(w.config, block.Number(), block.Time())
	for _, tx := range block.Transactions() {
		sender, _ := types.Sender(signer, tx) // the block is valid
		j.senders = append(j.senders, sender)
	}
	if j.flat, err = newFlatState(ctx, w.config, parent, block, uncached.Keys, full); err != nil {
		return err
	}
	var result *chain.Result
	for i := range w.caches {
		if len(w.hitRates) > 0 {
			cache, err := warmth{w.settings, parent.Header().Root, block.NumberU64(), uncached.Keys, full}.cache(w.hitRates[i])
			if err != nil {
				return err
			}
			if start, err = chain.NewState(w.config, cache, parent.Headers()...); err != nil {
				return err
			}
		}
		var stripped *proof.Witness
		if stripped, result, err = cmp.Or(start, parent).Prove(ctx, block, full.Index()); err != nil {
			return err
		}
		j.cached = append(j.cached, input{start, stripped.Encode()})
		w.caches[i].hits += result.Hits
		w.caches[i].witnessBytes += stripped.Size()
	}
	w.jobs = append(w.jobs, j)
	w.transactions += len(block.Transactions())
	w.gas += block.GasUsed()
	w.accesses += uncached.Accesses
	w.fullBytes += full.Size()
	return w.prover.Add(result.State)
}

func gethWitness(full *proof.Witness, redeployed [][]byte) *stateless.Witness {
	set := func(parts [][]byte) map[string]struct{} {
		members := make(map[string]struct{}, len(parts))
		for _, part := range parts {
			members[string(part)] = struct{}{}
		}
		return members
	}
	return &stateless.Witness{Headers: full.Headers, Codes: set(slices.Concat(full.Codes, redeployed)), State: set(full.Nodes)}
}
