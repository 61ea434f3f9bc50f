package fetch

import (
	"context"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/keccak"
)

const (
	// gasPerKey is less than any access costs.
	gasPerKey = 1000
	// slotsPerProof keeps an answer under a megabyte, and lets the upstream use several cores.
	slotsPerProof = 128
)

// fetchAll fetches side by side. It adds the hints to what is listed.
func (r *rehearsal) fetchAll(ctx context.Context, wants []want, hints []*Trial) error {
	var calls sync.WaitGroup
	lists, slots, most := make([]types.AccessList, len(hints)), make(map[common.Address][]common.Hash), 0
	var codes []want
	for _, w := range wants {
		switch most += PathBytes; {
		case w.code != common.Hash{}:
			codes, most = append(codes, w), most+params.MaxCodeSizeAmsterdam
		case w.IsSlot:
			slots[w.Address] = append(slots[w.Address], w.Slot)
		case slots[w.Address] == nil:
			slots[w.Address] = []common.Hash{}
		}
	}
	fetch := func() (kept int) {
		before := r.Parts.Size()
		for address, slots := range slots {
			calls.Go(func() { r.guessProof(ctx, address, slots) })
		}
		for _, w := range codes {
			calls.Go(func() { r.guessCode(ctx, w) })
		}
		for i, t := range hints {
			calls.Go(func() {
				hint, _ := r.Guesses.Hints.AccessList(ctx, r.Header.Hash(), t.Message)
				lists[i] = within(t.Message.GasLimit, hint)
			})
		}
		calls.Wait()
		r.listed = append(r.listed, slices.Concat(lists...)...)
		return r.Parts.Size() - before
	}
	if r.Budget == nil {
		fetch()
	} else if err := r.Budget.Wait(most, fetch); err != nil {
		return err
	}
	return context.Cause(ctx)
}

// within returns a hint, unless that names more keys than some gas pays for.
func within(gas uint64, hint types.AccessList) types.AccessList {
	if uint64(len(hint)+hint.StorageKeys()) > gas/gasPerKey {
		return nil
	}
	return hint
}

// guessProof fetches an account and some of its slots, if it can. An upstream may
// refuse a call for the sake of one slot, or for their number. Then each is asked for alone.
func (r *rehearsal) guessProof(ctx context.Context, address common.Address, slots []common.Hash) {
	size := slotsPerProof
	if r.singly.Load() {
		size = 1
	}
	if len(slots) > size {
		var calls sync.WaitGroup
		for some := range slices.Chunk(slots, size) {
			calls.Go(func() { r.guessProof(ctx, address, some) })
		}
		calls.Wait()
		return
	}
	answered := false
	_ = r.Guesses.Proof(ctx, r.Header.Hash(), address, slots, func(nodes [][]byte) error {
		_, err := r.accept(ctx, address, slots, nodes)
		answered = true
		return err
	})
	if !answered && len(slots) > 1 && ctx.Err() == nil {
		r.singly.Store(true)
		r.guessProof(ctx, address, slots)
	}
}

// guessCode fetches an account's code, if it can.
func (r *rehearsal) guessCode(ctx context.Context, w want) {
	blind := w.code == guessedHash(w.Address)
	if blind {
		w.code = common.Hash{}
	}
	code, err := r.Guesses.CodeAt(ctx, r.Header.Hash(), w.Address, w.code)
	if err != nil {
		return
	}
	hash, luck := keccak.Sum(code), int64(-1)
	_, cached := r.Cache.Code(hash)
	if _, lacking := r.Parts.Code(hash); len(code) > 0 && !cached && lacking != nil {
		luck, _ = 1, r.keepCode(ctx, code) // whoever needs it asks again
	}
	if blind {
		r.luck.Add(luck)
	}
}
