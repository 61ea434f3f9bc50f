package rpcapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/proof"
)

const (
	// maxCallWitnessBytes bounds the witness of a task, unpacked.
	maxCallWitnessBytes = 64 << 20
	// maxProving is how many tasks run for peers at one time.
	maxProving = 4
)

// A task is the part of a request that executes, in the form in which a peer is
// asked for its witness: JSON with one of the pointers set. The form is part of
// the protocol. A peer ignores fields that it does not know, and the asker then
// fetches key by key what the witness lacks.
type task struct {
	Call       *call       `json:"call,omitzero"`
	Estimate   *call       `json:"estimate,omitzero"`
	AccessList *call       `json:"accessList,omitzero"`
	Simulate   *simulation `json:"simulate,omitzero"`
	Trace      *trace      `json:"trace,omitzero"`
	// Stripped leaves out what the block's cache holds.
	Stripped bool `json:"stripped,omitzero"`
}

func (t task) encode() ([]byte, error) { return json.Marshal(t) }

// run reads what the task reads. The asker will find out the result for itself.
func (t task) run(v *view, tip tipFunc) error {
	switch {
	case t.Call != nil:
		_, _ = t.Call.output(v)
	case t.Estimate != nil:
		_, _ = t.Estimate.estimate(v)
	case t.AccessList != nil:
		_, _ = t.AccessList.accessList(v, tip)
	case t.Simulate != nil:
		_, _ = t.Simulate.run(v)
	case t.Trace != nil:
		_, _ = t.Trace.run(v, nil)
	default:
		return errors.New("the call names no task that this release knows")
	}
	return v.ctx.Err()
}

// CallWitness runs a peer's call on the state after a block, under the limits of
// a request, and returns the encoded witness of all that it read.
func (s *Server) CallWitness(ctx context.Context, block common.Hash, call []byte) (witness []byte, err error) {
	// Overrides can put go-ethereum's EVM in a block that it was not written for. Its
	// JSON-RPC server survives a client's doing so, and a peer must get no further.
	defer func() {
		if cause := recover(); cause != nil {
			witness, err = nil, fmt.Errorf("the call crashed: %v\n%s", cause, debug.Stack())
		}
	}()
	var t task
	if err := json.Unmarshal(call, &t); err != nil {
		return nil, err
	}
	header := s.api.backend.Header(block)
	if header == nil {
		return nil, errors.New("unknown block")
	}
	ctx, cancel := s.api.limit(ctx, CallTimeout)
	defer cancel()
	if err := s.proving.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.proving.Release(1)
	v, err := newView(ctx, s.api.backend, header, t.Stripped)
	if err != nil {
		return nil, err
	}
	recorder := proof.NewRecorder(v.source)
	v.Batch = v.cache.Begin(recorder)
	if err := t.run(v, s.api.suggestTip); err != nil {
		return nil, err
	}
	return recorder.Witness().EncodeCompact(), nil
}
