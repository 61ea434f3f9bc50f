package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/upstream"
)

// forward passes a wallet's transaction on, towards an upstream.
func (r *realNetwork) forward(ctx context.Context, tx *types.Transaction) error {
	raw, err := tx.MarshalBinary()
	if err != nil {
		return err
	}
	return r.send(ctx, raw, protocol.Provider, protocol.Shallow, protocol.Stateless)
}

// forwardForPeer asks only providers, who ask no peer, so nothing goes round in circles.
func (r *realNetwork) forwardForPeer(ctx context.Context, raw []byte) *protocol.Verdict {
	err := r.send(ctx, raw, protocol.Provider)
	if err == nil {
		return &protocol.Verdict{Accepted: true}
	}
	if refusal, ok := errors.AsType[*upstream.Refusal](err); ok {
		return &protocol.Verdict{Code: uint32(refusal.Code), Message: refusal.Message, Data: refusal.Data}
	}
	verdict, _ := errors.AsType[*protocol.Verdict](err)
	return verdict
}

// send returns an upstream's refusal as it is, so that a wallet can match on it.
func (r *realNetwork) send(ctx context.Context, raw []byte, roles ...protocol.Role) error {
	if r.upstream != nil {
		ctx, cancel := context.WithTimeout(ctx, protocol.Timeout)
		defer cancel()
		return r.upstream.SendRawTransaction(ctx, raw)
	}
	// One peer at a time: of two that share an upstream, the quicker answer might
	// be "already known".
	err := errors.New("no peer is connected")
	for _, peer := range r.network.WithRoles(roles...) {
		var verdict *protocol.Verdict
		if verdict, err = peer.Submit(ctx, raw); err != nil {
			continue
		}
		if verdict.Accepted {
			return nil
		}
		return verdict
	}
	return fmt.Errorf("cannot pass the transaction on: %w", err)
}
