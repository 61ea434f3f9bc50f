package rpcapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// A view is the state after one block, for one request. It is a batch on the
// block's cache that is never frozen, and an [execution.Store].
//
// A node with a state database reads from that what the cache lacks. Any other
// asks peers, and tries the read again after each of these steps:
//
//  1. the witness of the request's whole task, less what the cache holds
//  2. the same with nothing left out, since the peer's cache may differ from ours
//  3. the proof of the one key, for peers that cannot run the task
//
// The first two are taken once, but put off while peers run other calls for the node.
// All that comes is looked up by its hash, from the block's state root down, so a
// peer can withhold state but not change it.
//
// A view is not safe for concurrent use.
type view struct {
	*statecache.Batch
	*meter
	backend Backend
	history *history
	header  *types.Header
	cache   *statecache.Cache

	source  proof.Source // the state database, or fetched
	fetched *fetched     // nil if there is a state database
	// witnesses are the steps 1 and 2 that are still to take.
	witnesses []task
	encoded   []byte // the first of them, once it has been tried
	// codeOwners has an account for each code, by which an upstream finds it.
	codeOwners map[common.Hash]common.Address
}

// newView returns a view that is ready but for its batch. Without cached, it
// acts as if the block had no cache.
func newView(m *meter, api *ethAPI, header *types.Header, cached bool) (*view, error) {
	backend := api.backend
	v := &view{meter: m, backend: backend, history: api.history, header: header, codeOwners: make(map[common.Hash]common.Address)}
	var err error
	if cached {
		v.cache = backend.Cache(header.Hash())
	}
	if v.cache == nil {
		if v.cache, err = statecache.New(statecache.Stateless(), "", header.Root); err != nil {
			return nil, err
		}
	}
	if v.source, err = backend.FullState(header); err != nil {
		return nil, err
	}
	if v.source == nil {
		v.fetched = &fetched{parts: make(map[common.Hash][]byte)}
		v.source = v.fetched
	}
	v.source = meteredSource{v.source, m}
	return v, nil
}

// withState runs read on the state of the named block, for at most CallTimeout.
// The task, if there is one, is what read does, for a peer to do as well.
func withState[T any](ctx context.Context, api *ethAPI, name *rpc.BlockNumberOrHash, t *task, read func(*view) (T, error)) (none T, err error) {
	header, err := api.header(name)
	switch {
	case err != nil:
		return none, err
	case header == nil && name != nil && name.BlockHash != nil:
		return none, errors.New("header for hash not found")
	case header == nil:
		return none, errors.New("header not found")
	}
	return withStateOf(ctx, api, header, CallTimeout, t, read)
}

func withStateOf[T any](ctx context.Context, api *ethAPI, header *types.Header, timeout time.Duration, t *task, read func(*view) (T, error)) (T, error) {
	return metered(ctx, api, timeout, func(m *meter) (T, error) { return readState(m, api, header, t, read) })
}

func readState[T any](m *meter, api *ethAPI, header *types.Header, t *task, read func(*view) (T, error)) (none T, err error) {
	ctx := m.ctx
	v, err := newView(m, api, header, true)
	if err != nil {
		return none, err
	}
	if v.fetched == nil {
		// Each read starts at the root again, and a recorder asks the database for a node only once.
		v.source = proof.NewRecorder(v.source)
	}
	v.Batch = v.cache.Begin(v.source)
	if t != nil {
		stripped := *t
		stripped.Stripped = true
		if v.witnesses = []task{stripped, *t}; v.cache.Len() == 0 {
			v.witnesses = v.witnesses[1:]
		}
	}
	result, err := read(v)
	switch {
	case ctx.Err() == nil:
		return result, err
	case errors.Is(err, ctx.Err()) && !errors.Is(err, context.Cause(ctx)):
		return none, fmt.Errorf("%w: %w", context.Cause(ctx), err) // it says what was being waited for
	}
	return none, context.Cause(ctx)
}

// retry calls read until it lacks nothing, or all the steps have been taken. There is
// no step 3 if fetchKey is nil.
func retry[T any](v *view, read func() (T, error), fetchKey func() error) (none T, err error) {
	if err := v.take(keyBytes); err != nil {
		return none, err
	}
	for {
		value, err := read()
		if _, lacks := errors.AsType[*proof.WitnessError](err); !lacks || v.fetched == nil {
			return value, err
		}
		if v.fetchWitness(fetchKey == nil) {
			continue
		}
		if fetchKey == nil {
			return value, err
		}
		if err := fetchKey(); err != nil {
			return value, err
		}
		return read()
	}
}

// Account returns nil if the account does not exist.
func (v *view) Account(addr common.Address) (*types.StateAccount, error) {
	account, err := retry(v, func() (*types.StateAccount, error) { return v.Batch.Account(addr) }, func() error {
		_, err := v.fetchProof(addr, nil)
		return err
	})
	if account != nil {
		v.codeOwners[common.Hash(account.CodeHash)] = addr
	}
	return account, err
}

func (v *view) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	return retry(v, func() (common.Hash, error) { return v.Batch.Storage(addr, slot) }, func() error {
		_, err := v.fetchProof(addr, []common.Hash{slot})
		return err
	})
}

func (v *view) Code(hash common.Hash) ([]byte, error) {
	return retry(v, func() ([]byte, error) { return v.Batch.Code(hash) }, func() error { return v.fetchCode(hash) })
}

// Root can need a node that no key's proof has: the sibling of one that is deleted.
func (v *view) Root() (common.Hash, error) {
	root, err := retry(v, v.Batch.Root, nil)
	if _, lacks := errors.AsType[*proof.WitnessError](err); lacks && v.fetched != nil {
		err = fmt.Errorf("the state root needs a trie node of block %d that is not cached, and no peer supplied it", v.header.Number)
	}
	return root, err
}

// fetchWitness takes the next of the steps 1 and 2, and reports whether it got a witness.
// Unless it is to wait, it leaves the step for later if peers are busy.
func (v *view) fetchWitness(wait bool) bool {
	if len(v.witnesses) == 0 {
		return false
	}
	var err error
	if v.encoded == nil {
		v.encoded, err = v.witnesses[0].encode()
	}
	for v.claim.pause(); err == nil; {
		if err = v.backend.FetchCallWitness(v.ctx, v.header, v.encoded, v.openWitness); !errors.Is(err, lookup.ErrBusy) {
			break
		}
		if !wait {
			return false
		}
		err = nap(v.ctx)
	}
	if v.witnesses, v.encoded = v.witnesses[1:], nil; err != nil {
		v.witnesses = nil
	}
	return err == nil
}

// ask runs a request to a peer for one key or header, and has no turn meanwhile.
func (v *view) ask(fetch func() error) error {
	v.claim.pause()
	if err := v.claim.asking.Acquire(v.ctx, 1); err != nil {
		return err
	}
	defer v.claim.asking.Release(1)
	return fetch()
}

// openWitness counts the most that a witness may unpack to, until it knows better. It
// first allows what is usual, so that an ordinary call does not wait among large requests.
func (v *view) openWitness(encoded []byte) (err error) {
	defer v.claim.pause() // another peer may be asked
	for _, limit := range []int{min(64<<10+3*len(encoded), maxCallWitnessBytes), maxCallWitnessBytes} {
		most := len(encoded) + 2*limit
		if err := v.take(most); err != nil {
			return err
		}
		witness, source, failure := proof.OpenWitness(encoded, limit)
		if err = failure; err == nil {
			v.fetched.witnesses = append(v.fetched.witnesses, source)
			v.free(max(0, most-len(encoded)-sum(witness.Nodes, partMemory)-sum(witness.Codes, partMemory)))
			return nil
		}
		if v.free(most); !errors.Is(err, proof.ErrTooLarge) {
			break
		}
	}
	return err
}

func partMemory(part []byte) int { return len(part) + 100 }

func (v *view) fetchProof(addr common.Address, slots []common.Hash) (proven *provenAccount, err error) {
	accept := func(nodes [][]byte) (err error) {
		proven, err = verify(v.header.Root, addr, slots, (&proof.Witness{Nodes: nodes}).Index())
		return err
	}
	err = v.ask(func() error { return v.backend.FetchProof(v.ctx, v.header, addr, slots, accept) })
	if err != nil {
		return nil, fmt.Errorf("state of %v at block %d is not cached, and no peer proved it: %w", addr, v.header.Number, err)
	}
	v.fetched.add(proven.path)
	for _, slot := range proven.slots {
		v.fetched.add(slot.path)
	}
	return proven, nil
}

func (v *view) fetchCode(hash common.Hash) error {
	accept := func(code []byte) error {
		if crypto.Keccak256Hash(code) != hash {
			return errors.New("forged code: it has another hash")
		}
		v.fetched.parts[hash] = code
		return nil
	}
	err := v.ask(func() error { return v.backend.FetchCode(v.ctx, v.header, v.codeOwners[hash], hash, accept) })
	if err != nil {
		return fmt.Errorf("code %v is not cached, and no peer supplied it: %w", hash, err)
	}
	return nil
}

// ancestor is an [execution.HeaderFunc]. It fetches a header that the node lacks,
// but only within a real block's reach: a call that overrides its block's number
// could otherwise have the whole chain fetched.
func (v *view) ancestor(hash common.Hash, number uint64) (*types.Header, error) {
	if header := v.backend.Header(hash); header != nil {
		return header, nil
	}
	if number+chain.BlockHashReach < v.header.Number.Uint64() {
		return nil, fmt.Errorf("BLOCKHASH needs header %v, which this node does not keep", hash)
	}
	var header *types.Header
	err := v.ask(func() (err error) {
		header, err = v.backend.FetchHeader(v.ctx, hash)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("BLOCKHASH needs header %v, which this node does not keep, and no peer supplied it: %w", hash, err)
	}
	return header, nil
}

// newState returns a state on which nothing has run since the view's last commit.
func (v *view) newState() (*execution.State, *execution.Ancestors) {
	state := execution.NewState(v)
	return state, state.Ancestors(v.backend.Config(), v.ancestor)
}

// keyBytes is what a view and a state keep for an account, a slot or a code that was read.
const keyBytes = 512

// meteredSource counts the parts that are read from a source.
type meteredSource struct {
	proof.Source
	m *meter
}

// Node counts a node as it is encoded and as it is decoded.
func (s meteredSource) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := s.Source.Node(owner, path, hash)
	return node, cmp.Or(err, s.m.take(3*partMemory(node)))
}

// Code counts code with the analysis of its jumps.
func (s meteredSource) Code(hash common.Hash) ([]byte, error) {
	code, err := s.Source.Code(hash)
	return code, cmp.Or(err, s.m.take(partMemory(code)*5/4))
}

// fetched is what peers have sent for one request, as a [proof.Source].
type fetched struct {
	witnesses []proof.Source
	parts     map[common.Hash][]byte // trie nodes and code that came for one key
}

func (f *fetched) add(nodes path) {
	for _, node := range nodes {
		f.parts[crypto.Keccak256Hash(node)] = node
	}
}

func (f *fetched) find(hash common.Hash, in func(proof.Source) ([]byte, error)) ([]byte, bool) {
	for _, witness := range f.witnesses {
		if part, err := in(witness); err == nil {
			return part, true
		}
	}
	part, found := f.parts[hash]
	return part, found
}

func (f *fetched) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if node, found := f.find(hash, func(s proof.Source) ([]byte, error) { return s.Node(owner, path, hash) }); found {
		return node, nil
	}
	return nil, &proof.WitnessError{Part: proof.PartNode, Hash: hash, Owner: owner, Path: append([]byte(nil), path...)}
}

func (f *fetched) Code(hash common.Hash) ([]byte, error) {
	if code, found := f.find(hash, func(s proof.Source) ([]byte, error) { return s.Code(hash) }); found {
		return code, nil
	}
	return nil, &proof.WitnessError{Part: proof.PartCode, Hash: hash}
}

// Header has none: ancestors come from [view.ancestor].
func (f *fetched) Header(hash common.Hash) (*types.Header, error) {
	return nil, &proof.WitnessError{Part: proof.PartHeader, Hash: hash}
}
