package protocol

import (
	"context"

	"github.com/ethereum/go-ethereum/common"

	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// servers is the number of one peer's requests that are served at a time, so
// that a snapshot on its way does not hold up proofs.
const servers = 3

// Server answers a peer's requests. Nil means that it does not have the answer.
// Its methods are called concurrently.
type Server interface {
	Blocks(context.Context, GetBlocks) []*Block
	Witness(context.Context, GetWitness) []byte
	Checkpoint(context.Context) *Checkpoint
	Snapshot(context.Context, consensus.Ref) []byte
	Proof(context.Context, GetProof) [][]byte
	Code(context.Context, common.Hash) []byte
}

type incoming struct {
	code uint64
	request
}

func (p *Peer) onRequest(code uint64, data []byte) error {
	r, err := decode[request](data)
	if err != nil {
		return err
	}
	select {
	case p.requests <- incoming{code, r}:
	default:
		p.post(codeReply, encode(reply{ID: r.ID}))
	}
	return nil
}

func (p *Peer) serveLoop(server Server) error {
	for {
		select {
		case r := <-p.requests:
			data, limit, err := answer(p.ctx, server, r.code, r.Body)
			if err != nil {
				return err
			}
			if len(data) > limit {
				data = nil
			}
			p.reply(r.ID, data)
		case <-p.ctx.Done():
			return p.ctx.Err()
		}
	}
}

func (p *Peer) reply(id uint64, data []byte) {
	for ; len(data) > partBytes; data = data[partBytes:] {
		if !p.outbox.putAndWait(p.ctx, codeReply, encode(reply{id, true, data[:partBytes]})) {
			return
		}
	}
	// A peer that asks and does not read gets served no further.
	if last := encode(reply{id, false, data}); p.outbox.bytes.Load() > partBytes {
		p.outbox.putAndWait(p.ctx, codeReply, last)
	} else {
		p.post(codeReply, last)
	}
}

// answer returns the reply to a request, and the most that the peer will accept.
func answer(ctx context.Context, server Server, code uint64, body []byte) (data []byte, limit int, err error) {
	switch code {
	case codeGetBlocks:
		query, err := decode[GetBlocks](body)
		if err != nil || len(query.After) > MaxLocator || query.Witness > Full {
			return nil, 0, Faultf("malformed GetBlocks")
		}
		return encode(server.Blocks(ctx, query)), maxBlocksBytes, nil
	case codeGetWitness:
		query, err := decode[GetWitness](body)
		if err != nil || query.Kind > Full {
			return nil, 0, Faultf("malformed GetWitness")
		}
		return server.Witness(ctx, query), MaxWitnessBytes, nil
	case codeGetCheckpoint:
		if checkpoint := server.Checkpoint(ctx); checkpoint != nil {
			data = encode(checkpoint)
		}
		return data, maxCheckpointBytes, nil
	case codeGetSnapshot:
		block, err := decode[consensus.Ref](body)
		if err != nil {
			return nil, 0, err
		}
		return server.Snapshot(ctx, block), MaxSnapshot, nil
	case codeGetProof:
		query, err := decode[GetProof](body)
		if err != nil || len(query.Slots) > MaxSlots {
			return nil, 0, Faultf("malformed GetProof")
		}
		if nodes := server.Proof(ctx, query); nodes != nil {
			data = encode(nodes)
		}
		return data, maxProofBytes, nil
	default:
		hash, err := decode[common.Hash](body)
		if err != nil {
			return nil, 0, err
		}
		return server.Code(ctx, hash), maxCodeBytes, nil
	}
}
