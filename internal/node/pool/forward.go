package pool

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/lookup"
)

// errUnprotected has go-ethereum's wording, as all refusals have: clients match on it.
var errUnprotected = errors.New("only replay-protected (EIP-155) transactions allowed over RPC")

// forwarding is the route of a real network, whose blocks are built elsewhere.
type forwarding struct {
	*Pool
	forward func(context.Context, *types.Transaction) error
}

// NewForwarding returns a pool of the node's own clients' transactions. forward
// passes one on, and returns the answer of the pool at the far end.
func NewForwarding(config Config, forward func(context.Context, *types.Transaction) error) *Pool {
	p := newPool(config)
	p.route = forwarding{p, forward}
	return p
}

// submit leaves the verdict to the far end, which knows the sender's other
// transactions. Once that has accepted, nothing here may refuse; so a transaction
// for which there is no room is not kept, and waits only there.
func (f forwarding) submit(ctx context.Context, tx *types.Transaction) error {
	if tx.Type() == types.BlobTxType {
		return f.forward(ctx, tx) // the pool at the far end keeps the blobs
	}
	if !tx.Protected() {
		return errUnprotected
	}
	e, err := f.newEntry(tx)
	if err != nil {
		return err
	}
	if err := f.forward(ctx, tx); err != nil {
		return err
	}
	e.stored, e.saving = true, true
	f.mu.Lock()
	if replaced := f.set.sameNonce(e); replaced != nil {
		f.drop(replaced)
	}
	if !f.set.full(e) {
		f.set.add(e)
	}
	f.mu.Unlock()
	_, err = f.save(tx.Hash())
	return err
}

func (f forwarding) resend(ctx context.Context, e *entry, _ lookup.Account) {
	_ = f.forward(ctx, e.tx) // mostly "already known"
}
