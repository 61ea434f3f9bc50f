package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// siblingTime is how long a request searches for the nodes that only a state root needs.
	siblingTime = 2 * time.Second
	// spareTime is what a request keeps of its time, to go on without such a node.
	spareTime = time.Second
)

var errNoSibling = errors.New("the state root needs a trie node that is not cached, and could not be had in time")

// remote fetches what a view lacks. It has a read tried again after each of these steps:
//
//  1. from a peer, the witness of the request's whole task, less what the cache holds
//  2. the same with nothing left out, since the peer's cache may differ from ours
//  3. from an upstream, which runs no task for us, all that a rehearsal of it finds
//  4. the proof of the one key
//
// The first three are taken once. The first two are put off while peers run other calls
// for the node.
type remote struct {
	fetch.State
	view   *view
	reader *fetch.Reader

	received    []proof.Source // the witnesses that peers have sent
	witnesses   []task         // the steps 1 and 2 that are still to take
	encoded     []byte         // the first of them, once it has been tried
	unrehearsed *task          // nil after step 3
	searchUntil time.Time      // zero before the first sibling
}

func newRemote(v *view) *remote {
	r := &remote{view: v}
	r.State = fetch.State{Header: v.header, Cache: v.cache, Parts: spool.Beside(v.source), Remote: r, Guesses: v.backend.Guesses(), Budget: r, Cores: 1}
	return r
}

// source returns the parts that have come: in peers' witnesses, or key by key.
func (r *remote) source() proof.Source {
	return fetch.Layer(func(hash common.Hash) []byte {
		for _, witness := range r.received {
			if node, err := witness.Node(common.Hash{}, nil, hash); err == nil {
				return node
			}
			if code, err := witness.Code(hash); err == nil {
				return code
			}
		}
		return nil
	}, r.Parts)
}

func (r *remote) begin(batch *statecache.Batch, t *task) *fetch.Reader {
	switch {
	case t == nil:
	case r.Guesses.Remote != nil:
		r.unrehearsed = t
	case r.Cache.Len() == 0:
		r.witnesses = []task{*t}
	default:
		r.witnesses = []task{*t, *t}
		r.witnesses[0].Stripped = true
	}
	r.reader = fetch.NewReader(batch, r.fetch)
	return r.reader
}

func (r *remote) fetch(miss fetch.Miss) error {
	switch t := r.unrehearsed; {
	case miss.Key == nil:
		return r.fetchSibling(miss.WitnessError)
	case r.fetchWitness(r.view.ctx, false):
		return nil
	case t != nil:
		r.unrehearsed = nil
		return r.rehearse(t)
	}
	return r.Fetch(r.view.ctx, miss)
}

func (r *remote) rehearse(t *task) error {
	v := r.view
	trial := &fetch.Trial{Run: func(ctx context.Context, store execution.Store) {
		_, _ = attempt(ctx, v.claim, func(m *meter) (struct{}, error) {
			_ = t.run(&view{Store: store, meter: m, backend: v.backend, history: v.history, tip: v.tip, header: v.header})
			m.unwrite(m.written)
			return struct{}{}, nil
		})
	}}
	if c := t.call(); c != nil {
		args := c.Args
		trial.Message, _ = args.message(v.backend.Config().ChainID, v.header) // it is only for a hint
	}
	return r.Rehearse(v.ctx, v.header.Coinbase, nil, trial)
}

// fetchSibling fetches a node that is in no key's proof, or returns errNoSibling.
func (r *remote) fetchSibling(node *proof.WitnessError) error {
	if r.searchUntil.IsZero() {
		r.searchUntil = time.Now().Add(siblingTime)
	}
	deadline, _ := r.view.ctx.Deadline()
	asking, cancel := context.WithDeadline(r.view.ctx, deadline.Add(-spareTime))
	defer cancel()
	if r.fetchWitness(asking, true) {
		return nil
	}
	searching, cancel := context.WithDeadline(asking, r.searchUntil)
	defer cancel()
	r.view.claim.pause()
	if err := r.FetchSiblings(searching, common.Hash{}, r.reader.Keys(), node); err != nil {
		return fmt.Errorf("block %d: %w: %w", r.Header.Number, errNoSibling, err)
	}
	return nil
}

// fetchWitness takes the next of the steps 1 and 2, and reports whether it got a witness.
// Unless it is to wait, it leaves the step for later if peers are busy.
func (r *remote) fetchWitness(ctx context.Context, wait bool) bool {
	if len(r.witnesses) == 0 {
		return false
	}
	var err error
	if r.encoded == nil {
		r.encoded, err = r.witnesses[0].encode()
	}
	for r.view.claim.pause(); err == nil; {
		if err = r.view.backend.FetchCallWitness(ctx, r.Header, r.encoded, r.openWitness); !errors.Is(err, lookup.ErrBusy) {
			break
		}
		if !wait {
			return false
		}
		err = nap(ctx)
	}
	if r.witnesses, r.encoded = r.witnesses[1:], nil; err != nil {
		r.witnesses = nil
	}
	return err == nil
}

// openWitness counts the most that a witness may unpack to, until it knows better. It
// first allows what is usual, so that an ordinary call does not wait among large requests.
func (r *remote) openWitness(encoded []byte) (err error) {
	v := r.view
	defer v.claim.pause() // another peer may be asked
	for _, limit := range []int{min(64<<10+3*len(encoded), maxCallWitnessBytes), maxCallWitnessBytes} {
		most := len(encoded) + 2*limit
		if err := v.take(most); err != nil {
			return err
		}
		witness, index, failure := proof.OpenWitness(encoded, limit)
		if err = failure; err == nil {
			v.free(max(0, most-len(encoded)-sum(witness.Nodes, partMemory)-sum(witness.Codes, partMemory)))
			r.received = append(r.received, index)
			return nil
		}
		if v.free(most); !errors.Is(err, proof.ErrTooLarge) {
			break
		}
	}
	return err
}

// Proof implements fetch.Remote.
func (r *remote) Proof(ctx context.Context, _ common.Hash, addr common.Address, slots []common.Hash, accept func([][]byte) error) error {
	if err := r.view.ask(func() error { return r.view.backend.FetchProof(ctx, r.Header, addr, slots, accept) }); err != nil {
		return fmt.Errorf("state of %v at block %d is not cached, and no peer proved it: %w", addr, r.Header.Number, err)
	}
	return nil
}

// CodeAt implements fetch.Remote.
func (r *remote) CodeAt(ctx context.Context, _ common.Hash, addr common.Address, hash common.Hash) (code []byte, err error) {
	accept := func(answer []byte) error {
		if code = answer; crypto.Keccak256Hash(code) != hash {
			return errors.New("forged code: it has another hash")
		}
		return nil
	}
	if err := r.view.ask(func() error { return r.view.backend.FetchCode(ctx, r.Header, addr, hash, accept) }); err != nil {
		return nil, fmt.Errorf("code %v is not cached, and no peer supplied it: %w", hash, err)
	}
	return code, nil
}

// Work implements fetch.Budget.
func (r *remote) Work() error { return r.view.take(0) }

// Wait implements fetch.Budget.
func (r *remote) Wait(most int, fetch func() (kept int)) error {
	if err := r.view.take(most); err != nil {
		return err
	}
	r.view.claim.pause()
	r.view.free(max(0, most-fetch()))
	return nil
}
