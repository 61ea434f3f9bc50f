package protocol

import (
	"context"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/proof"
)

// A lane is a peer's requests that wait to be served. Those that it makes for its
// JSON-RPC clients have one of their own, so that they hold up none of its blocks.
type lane chan incoming

// servers is the number of a lane's requests that are served at a time, so that a
// snapshot on its way does not hold up witnesses.
const servers = 3

func (p *Peer) laneOf(code uint64) lane {
	switch code {
	case codeGetProof, codeGetCode, codeGetCallWitness, codeSubmit:
		return p.forClients
	}
	return p.forChain
}

// Server answers a peer's requests. Nil means that it does not have the answer.
// Witnesses are encoded for the version that is given, or else compact. Its
// methods are called concurrently.
type Server interface {
	Blocks(context.Context, GetBlocks, Version) []*Block
	Block(context.Context, common.Hash) *Block
	// Witness may return the size of one that is too large to be sent whole, in its place.
	Witness(context.Context, GetWitness, Version) (witness []byte, withheld int)
	Parts(context.Context, GetParts) *proof.Witness
	Checkpoint(context.Context) *Checkpoint
	SnapshotPart(context.Context, GetSnapshotPart) *SnapshotPart
	// WholeSnapshot is for peers of Version1, so it has format 1.
	WholeSnapshot(context.Context, blockid.Ref) []byte
	Proof(context.Context, GetProof) [][]byte
	Code(context.Context, GetCode) []byte
	State(context.Context, GetState) []byte
	CallWitness(context.Context, GetCallWitness) []byte
	Submit(ctx context.Context, tx []byte) *Verdict
	// Excuse says why the node lacks state that it should have, or is empty.
	Excuse() string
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
	case p.laneOf(code) <- incoming{code, r}:
	default:
		p.post(codeReply, encode(reply{ID: r.ID}))
	}
	return nil
}

func (p *Peer) serveLoop(requests lane, server Server) error {
	for {
		select {
		case r := <-requests:
			answer, err := p.answer(server, r.code, r.Body)
			if err != nil {
				return err
			}
			if len(answer.data) == 0 && answer.withheld == 0 {
				p.post(codeReply, encode(reply{ID: r.ID, Excuse: server.Excuse()}))
			} else {
				p.reply(r.ID, answer)
			}
		case <-p.ctx.Done():
			return p.ctx.Err()
		}
	}
}

// response is the answer to a request, or else the size of one that is withheld.
type response struct {
	data     []byte
	withheld int
}

// upTo withholds data that is past the most that the peer will accept.
func upTo(limit int, data []byte) response {
	if len(data) > limit {
		return response{withheld: len(data)}
	}
	return response{data: data}
}

func (p *Peer) reply(id uint64, answer response) {
	data := answer.data
	if answer.withheld > 0 {
		refusal := reply{ID: id}
		if p.Version() != Version1 {
			refusal.Withheld = uint64(answer.withheld)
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

func (p *Peer) answer(server Server, code uint64, body []byte) (response, error) {
	ctx, version := p.ctx, p.Version()
	switch code {
	case codeGetBlocks:
		return handle("GetBlocks", body, func(q GetBlocks) response {
			var run []*Block
			for _, block := range server.Blocks(ctx, q, version) {
				run = append(run, block.in(version, MaxBlockBytes))
			}
			return upTo(maxBlocksBytes, encode(run))
		})
	case codeGetBlock:
		return handle("GetBlock", body, func(hash common.Hash) response {
			block := server.Block(ctx, hash)
			if block != nil {
				block = block.in(version, maxBlocksBytes)
			}
			return upTo(maxBlocksBytes, encodeIfAny(block))
		})
	case codeGetWitness:
		return handle("GetWitness", body, func(q GetWitness) response {
			witness, withheld := server.Witness(ctx, q, version)
			if withheld > 0 {
				return response{withheld: withheld}
			}
			return upTo(q.Room(), witness)
		})
	case codeGetParts:
		return handle("GetParts", body, func(q GetParts) (none response) {
			parts := server.Parts(ctx, q)
			if parts == nil {
				return none
			}
			return upTo(max(int(q.Limit), maxCodeBytes)+packingBytes, parts.EncodeCompact())
		})
	case codeGetCheckpoint:
		checkpoint := server.Checkpoint(ctx)
		if checkpoint != nil && version == Version1 {
			checkpoint = &Checkpoint{Headers: checkpoint.Headers, Descendants: checkpoint.Descendants}
		}
		return upTo(maxCheckpointBytes, encodeIfAny(checkpoint)), nil
	case codeGetSnapshot:
		if version == Version1 {
			return handle("GetSnapshot", body, func(block blockid.Ref) response {
				return upTo(MaxWholeSnapshot, server.WholeSnapshot(ctx, block))
			})
		}
		return handle("GetSnapshot", body, func(q GetSnapshotPart) response {
			return upTo(SnapshotPartBytes+envelope, encodeIfAny(server.SnapshotPart(ctx, q)))
		})
	case codeGetProof:
		return handle("GetProof", body, func(q GetProof) response {
			return upTo(maxProofBytes, encodeProof(server.Proof(ctx, q), version))
		})
	case codeGetCode:
		code := func(q GetCode) response { return upTo(maxCodeBytes, server.Code(ctx, q)) }
		if version == Version1 {
			return handle("GetCode", body, func(hash common.Hash) response { return code(GetCode{Hash: hash}) })
		}
		return handle("GetCode", body, code)
	case codeGetState:
		return handle("GetState", body, func(q GetState) response {
			return upTo(MaxStateBytes, server.State(ctx, q))
		})
	case codeGetCallWitness:
		return handle("GetCallWitness", body, func(q GetCallWitness) response {
			return upTo(MaxStateBytes, server.CallWitness(ctx, q))
		})
	default:
		return handle("Submit", body, func(tx []byte) response {
			return upTo(maxVerdictBytes, encodeIfAny(server.Submit(ctx, tx)))
		})
	}
}

// handle decodes a query and, if it keeps to its limits, serves it.
func handle[Q any](name string, body []byte, serve func(Q) response) (response, error) {
	// Tiny items would take many times their length in memory.
	if longestList(body) > max(MaxSlots, MaxNodeRefs) {
		return response{}, Faultf("malformed %s", name)
	}
	query, err := decode[Q](body)
	if limited, ok := any(query).(interface{ wellFormed() bool }); err != nil || ok && !limited.wellFormed() {
		return response{}, Faultf("malformed %s", name)
	}
	return serve(query), nil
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
