package fetch

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// hintAfter is the number of a trial's runs that lack state, after which its hint is worth a call.
	hintAfter = 3
	// maxAtOnce keys and codes are fetched together, which bounds the memory that is set aside.
	maxAtOnce = 2048
	// freeTrips is how many round trips' time a rehearsal may run before it has to pay.
	freeTrips = 100
)

// Trial is a transaction or a call, to be run on guesses.
type Trial struct {
	// Run must stop soon after its context ends.
	Run func(context.Context, execution.Store)
	// Message, if there is one, is about what Run does. The upstream is asked for its
	// access list, as a hint, once guessing has proved slow.
	Message *core.Message

	last    *run // nil before the first
	lacking int  // how many runs have lacked state
}

// want is a key, or an account's code.
type want struct {
	statecache.Key
	code common.Hash // zero for a key
}

// rehearsal finds what some trials read, in waves. In each wave the trials run in
// order. One that lacks a key gets a guess at its value and runs on, and so may come
// upon many more. Then all that any trial lacked is fetched at once.
//
//	wave     1          2          3          4
//	trial A  a? b? c?   done
//	trial B  d? x?      d e? f?    d e f g?   done      x came of a wrong guess at d
//	trial C  done       —          —          h?        it reads what B wrote
//
// So the waves are as many as the longest chain of keys that depend on each other.
// A trial leaves its writes to those after it, even if it has guessed: transactions that
// each take the next number of a counter then find their keys in one wave. One that
// lacked nothing runs again only if a value that it read has changed.
//
// Nothing of a rehearsal is believed. All it does is to fetch.
type rehearsal struct {
	*State
	base     *statecache.Batch // the state before the trials; never written
	coinbase common.Address    // every transaction changes it, and hardly any cares
	listed   types.AccessList  // what hints name, and is not yet known to be at hand

	written map[statecache.Key]value       // by the trials so far in this wave
	codes   map[common.Hash][]byte         // that trials have deployed
	owners  map[common.Hash]common.Address // of code

	wave   []want
	asked  map[want]bool // true once a run has read it before any guess
	useful int           // how many of those are true
	// luck is how much more often code that was asked for before its account was new than not.
	luck   atomic.Int64
	singly atomic.Bool // the upstream has refused a proof of several slots
}

// Rehearse fetches what some trials will read when they run in order, as far as
// guessing finds it. It begins with the keys of a list, and with their accounts' code.
// Without s.Guesses it does nothing. It fails only with its context or its budget.
func (s *State) Rehearse(ctx context.Context, coinbase common.Address, listed types.AccessList, trials ...*Trial) error {
	if s.Guesses.Remote == nil {
		return nil
	}
	r := &rehearsal{
		State: s, base: s.Cache.Begin(s.Parts), coinbase: coinbase, listed: listed,
		written: make(map[statecache.Key]value), codes: make(map[common.Hash][]byte),
		owners: make(map[common.Hash]common.Address), asked: make(map[want]bool),
	}
	var running, trip time.Duration
	for first := true; ; first = false {
		r.wave = nil
		r.wantListed()
		start := time.Now()
		var hints []*Trial
		if !first || len(r.wave) == 0 { // it would be a waste to guess at what is listed
			hints = r.runAll(ctx, trials)
		}
		// Each wave runs a trial from its start. Where that takes longer than to ask for
		// its keys one by one would, the rest is left to that.
		if running += time.Since(start); len(r.wave) == 0 || !first && running > trip*time.Duration(freeTrips+r.useful) {
			return context.Cause(ctx)
		}
		start = time.Now()
		for wants := range slices.Chunk(r.wave, maxAtOnce) {
			if err := r.fetchAll(ctx, wants, hints); err != nil {
				return err
			}
			hints = nil
		}
		if took := time.Since(start); first || took < trip {
			trip = took
		}
	}
}

// want adds to the wave, unless that has been asked for before.
func (r *rehearsal) want(w want) {
	if _, asked := r.asked[w]; !asked {
		r.asked[w], r.wave = false, append(r.wave, w)
	}
}

// wantListed wants the listed keys, and a wave later the code of those that have some.
func (r *rehearsal) wantListed() {
	r.listed = slices.DeleteFunc(r.listed, func(tuple types.AccessTuple) bool {
		for _, slot := range tuple.StorageKeys {
			if _, err := r.base.Storage(tuple.Address, slot); err != nil {
				r.want(want{Key: statecache.Key{Address: tuple.Address, Slot: slot, IsSlot: true}})
			}
		}
		key := statecache.Key{Address: tuple.Address}
		account, err := r.base.Account(tuple.Address)
		if err != nil {
			r.want(want{Key: key})
		} else if account != nil {
			if hash := common.Hash(account.CodeHash); !r.hasCode(hash) {
				r.want(r.codeOf(key.Address, hash))
			}
		}
		return err == nil
	})
}

func (r *rehearsal) hasCode(hash common.Hash) bool {
	_, err := r.base.Code(hash)
	return err == nil
}

// codeOf names code by the first account that was seen to have it, so that it is asked for once.
func (r *rehearsal) codeOf(address common.Address, hash common.Hash) want {
	if _, seen := r.owners[hash]; !seen {
		r.owners[hash] = address
	}
	return want{statecache.Key{Address: r.owners[hash]}, hash}
}

// runAll returns the trials whose hints are due.
func (r *rehearsal) runAll(ctx context.Context, trials []*Trial) (hints []*Trial) {
	clear(r.written)
	for _, t := range trials {
		if t.last == nil || !t.last.holds() {
			t.last = r.run(ctx, t)
		}
		guessed := t.last.guesses > 0
		if guessed {
			if t.lacking++; t.lacking == hintAfter && t.Message != nil && r.Guesses.Hints != nil {
				hints = append(hints, t)
			}
		}
		for key, value := range t.last.writes {
			if key.IsSlot || !guessed { // a guess at an account is never right
				r.written[key] = value
			}
		}
	}
	return hints
}
