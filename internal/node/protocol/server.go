package protocol

import (
	"context"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/proof"
)

// servers is the number of one peer's requests that are served at a time, so
// that a snapshot on its way does not hold up proofs.
const servers = 3

// Server answers a peer's requests. Nil means that it does not have the answer.
// Witnesses are encoded for the version that is given, or else compact. Its
// methods are called concurrently.
type Server interface {
	Blocks(context.Context, GetBlocks, Version) []*Block
	Block(context.Context, common.Hash) *Block
	Witness(context.Context, GetWitness, Version) []byte
	Checkpoint(context.Context) *Checkpoint
	SnapshotPart(context.Context, GetSnapshotPart) *SnapshotPart
	// WholeSnapshot is for peers of Version1, so it has format 1.
	WholeSnapshot(context.Context, blockid.Ref) []byte
	Proof(context.Context, GetProof) [][]byte
	Code(context.Context, GetCode) []byte
	State(context.Context, GetState) []byte
	CallWitness(context.Context, GetCallWitness) []byte
	Submit(ctx context.Context, tx []byte) *Verdict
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
			data, limit, err := p.answer(server, r.code, r.Body)
			if err != nil {
				return err
			}
			p.reply(r.ID, data, limit)
		case <-p.ctx.Done():
			return p.ctx.Err()
		}
	}
}

func (p *Peer) reply(id uint64, data []byte, limit int) {
	if len(data) > limit {
		refusal := reply{ID: id}
		if p.Version() != Version1 {
			refusal.Withheld = uint64(len(data))
		}
		p.post(codeReply, encode(refusal))
		return
	}
	for ; len(data) > partBytes; data = data[partBytes:] {
		if !p.outbox.putAndWait(p.ctx, codeReply, encode(reply{ID: id, More: true, Data: data[:partBytes]})) {
			return
		}
	}
	// A peer that asks and does not read gets served no further.
	if last := encode(reply{ID: id, Data: data}); p.outbox.bytes.Load() > partBytes {
		p.outbox.putAndWait(p.ctx, codeReply, last)
	} else {
		p.post(codeReply, last)
	}
}

// answer returns the reply to a request, and the most that the peer will accept.
func (p *Peer) answer(server Server, code uint64, body []byte) (data []byte, limit int, err error) {
	ctx, version := p.ctx, p.Version()
	switch code {
	case codeGetBlocks:
		return handle("GetBlocks", body, func(q GetBlocks) ([]byte, int) {
			var run []*Block
			for _, block := range server.Blocks(ctx, q, version) {
				run = append(run, block.in(version, MaxBlockBytes))
			}
			return encode(run), maxBlocksBytes
		})
	case codeGetBlock:
		return handle("GetBlock", body, func(hash common.Hash) ([]byte, int) {
			block := server.Block(ctx, hash)
			if block != nil {
				block = block.in(version, maxBlocksBytes)
			}
			return encodeIfAny(block), maxBlocksBytes
		})
	case codeGetWitness:
		return handle("GetWitness", body, func(q GetWitness) ([]byte, int) {
			return server.Witness(ctx, q, version), q.limit()
		})
	case codeGetCheckpoint:
		checkpoint := server.Checkpoint(ctx)
		if checkpoint != nil && version == Version1 {
			checkpoint = &Checkpoint{Headers: checkpoint.Headers, Descendants: checkpoint.Descendants}
		}
		return encodeIfAny(checkpoint), maxCheckpointBytes, nil
	case codeGetSnapshot:
		if version == Version1 {
			return handle("GetSnapshot", body, func(block blockid.Ref) ([]byte, int) {
				return server.WholeSnapshot(ctx, block), MaxWholeSnapshot
			})
		}
		return handle("GetSnapshot", body, func(q GetSnapshotPart) ([]byte, int) {
			return encodeIfAny(server.SnapshotPart(ctx, q)), SnapshotPartBytes + envelope
		})
	case codeGetProof:
		return handle("GetProof", body, func(q GetProof) ([]byte, int) {
			return encodeProof(server.Proof(ctx, q), version), maxProofBytes
		})
	case codeGetCode:
		code := func(q GetCode) ([]byte, int) { return server.Code(ctx, q), maxCodeBytes }
		if version == Version1 {
			return handle("GetCode", body, func(hash common.Hash) ([]byte, int) { return code(GetCode{Hash: hash}) })
		}
		return handle("GetCode", body, code)
	case codeGetState:
		return handle("GetState", body, func(q GetState) ([]byte, int) {
			return server.State(ctx, q), MaxStateBytes
		})
	case codeGetCallWitness:
		return handle("GetCallWitness", body, func(q GetCallWitness) ([]byte, int) {
			return server.CallWitness(ctx, q), MaxStateBytes
		})
	default:
		return handle("Submit", body, func(tx []byte) ([]byte, int) {
			return encodeIfAny(server.Submit(ctx, tx)), maxVerdictBytes
		})
	}
}

// handle decodes a query and, if it keeps to its limits, serves it.
func handle[Q any](name string, body []byte, serve func(Q) (data []byte, limit int)) ([]byte, int, error) {
	// Tiny items would take many times their length in memory.
	if longestList(body) > max(MaxSlots, MaxNodeRefs) {
		return nil, 0, Faultf("malformed %s", name)
	}
	query, err := decode[Q](body)
	if limited, ok := any(query).(interface{ wellFormed() bool }); err != nil || ok && !limited.wellFormed() {
		return nil, 0, Faultf("malformed %s", name)
	}
	data, limit := serve(query)
	return data, limit, nil
}

func encodeProof(nodes [][]byte, version Version) []byte {
	witness := proof.Witness{Nodes: nodes}
	switch {
	case nodes == nil || witness.Size() > maxProofBytes:
		return nil
	case version == Version1:
		return encode(nodes)
	}
	return witness.EncodeCompact()
}
