package rpcapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
)

// maxCallWitnessBytes bounds the witness of a task, unpacked.
const maxCallWitnessBytes = 64 << 20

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

// call returns the one call that the task makes, or nil.
func (t task) call() *call {
	if t.Trace != nil {
		return t.Trace.Call
	}
	return cmp.Or(t.Call, t.Estimate, t.AccessList)
}

// run reads what the task reads. The asker will find out the result for itself.
func (t task) run(v *view) error {
	switch {
	case t.Call != nil:
		_, _ = t.Call.output(v)
	case t.Estimate != nil:
		_, _ = t.Estimate.estimate(v)
	case t.AccessList != nil:
		_, _ = t.AccessList.accessList(v)
	case t.Simulate != nil:
		_, _ = t.Simulate.run(v)
	case t.Trace != nil:
		_, _ = t.Trace.run(v, nil)
	default:
		return errors.New("the call names no task that this release knows")
	}
	return context.Cause(v.ctx)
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
	c := s.newClaim()
	defer c.release()
	ctx, cancel := s.api.limit(context.WithValue(ctx, claimKey{}, c), CallTimeout)
	defer cancel()
	if err := c.admit(ctx, call); err != nil {
		return nil, err
	}
	var t task
	if err := json.Unmarshal(call, &t); err != nil {
		return nil, err
	}
	header := s.api.backend.Header(block)
	if header == nil {
		return nil, errors.New("unknown block")
	}
	return metered(ctx, s.api, CallTimeout, func(m *meter) ([]byte, error) {
		witness, err := t.record(m, s.api, header)
		if err != nil {
			return nil, err
		}
		size := sum(witness.Nodes, partMemory) + sum(witness.Codes, partMemory)
		if err := m.write(size); err != nil {
			return nil, err
		}
		return witness.EncodeCompact(), nil
	})
}

// record returns the witness of all that a task reads from the state after a block.
func (t task) record(m *meter, api *ethAPI, header *types.Header) (*proof.Witness, error) {
	v, err := newView(m, api, header, t.Stripped)
	if err != nil {
		return nil, err
	}
	recorder := proof.NewRecorder(v.source)
	v.begin(recorder, &t)
	if err := t.run(v); err != nil {
		return nil, err
	}
	m.unwrite(m.written) // the task's own answer goes nowhere
	return recorder.Witness(), nil
}
