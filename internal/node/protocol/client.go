package protocol

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/common"

	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// maxInFlight is the number of requests that may await their replies from one peer.
const maxInFlight = 64

// The ways in which a request to an honest peer can fail.
var (
	ErrUnavailable  = errors.New("the peer does not have it")
	ErrTimeout      = errors.New("the peer did not answer in time")
	ErrDisconnected = errors.New("the peer is disconnected")
)

// call is a request that awaits its reply. Peer.mu guards it until done is closed.
type call struct {
	limit    int
	data     []byte
	progress chan struct{}
	done     chan struct{}
}

// Blocks asks for a run of the peer's chain.
func (p *Peer) Blocks(ctx context.Context, query GetBlocks) ([]*Block, error) {
	data, err := p.call(ctx, codeGetBlocks, encode(query), maxBlocksBytes)
	if err != nil {
		return nil, err
	}
	blocks, err := decodeList[*Block](data, MaxBlocks)
	if err != nil {
		return nil, p.Blame(err)
	}
	if len(blocks) == 0 {
		return nil, ErrUnavailable
	}
	for _, block := range blocks {
		if err := checkHeaders(block.Sealed.Header); err != nil {
			return nil, p.Blame(err)
		}
	}
	return blocks, nil
}

// Witness asks for an encoded witness.
func (p *Peer) Witness(ctx context.Context, query GetWitness) ([]byte, error) {
	return p.call(ctx, codeGetWitness, encode(query), MaxWitnessBytes)
}

// Checkpoint asks for a block to start from. The answer has at least one header.
func (p *Peer) Checkpoint(ctx context.Context) (*Checkpoint, error) {
	data, err := p.call(ctx, codeGetCheckpoint, encode(struct{}{}), maxCheckpointBytes)
	if err != nil {
		return nil, err
	}
	checkpoint, err := decode[*Checkpoint](data)
	switch {
	case err != nil:
		return nil, p.Blame(err)
	case len(checkpoint.Headers) > MaxHeaders || len(checkpoint.Descendants) > MaxHeaders:
		return nil, p.Blame(Faultf("a checkpoint with more than %d headers in a list", MaxHeaders))
	case len(checkpoint.Headers) == 0:
		return nil, ErrUnavailable
	}
	err = checkHeaders(checkpoint.Headers...)
	for _, sealed := range checkpoint.Descendants {
		err = cmp.Or(err, checkHeaders(sealed.Header))
	}
	if err != nil {
		return nil, p.Blame(err)
	}
	return checkpoint, nil
}

// Snapshot asks for the snapshot of a checkpoint's cache.
func (p *Peer) Snapshot(ctx context.Context, block consensus.Ref) ([]byte, error) {
	return p.call(ctx, codeGetSnapshot, encode(block), MaxSnapshot)
}

// Proof asks for trie nodes.
func (p *Peer) Proof(ctx context.Context, query GetProof) ([][]byte, error) {
	data, err := p.call(ctx, codeGetProof, encode(query), maxProofBytes)
	if err != nil {
		return nil, err
	}
	nodes, err := decodeList[[]byte](data, maxProofNodes)
	return nodes, p.Blame(err)
}

// Code asks for the code with a hash.
func (p *Peer) Code(ctx context.Context, hash common.Hash) ([]byte, error) {
	return p.call(ctx, codeGetCode, encode(hash), maxCodeBytes)
}

func (p *Peer) call(ctx context.Context, code uint64, body []byte, limit int) ([]byte, error) {
	select {
	case p.inFlight <- struct{}{}:
		defer func() { <-p.inFlight }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c := &call{limit: limit, progress: make(chan struct{}, 1), done: make(chan struct{})}
	p.mu.Lock()
	p.lastID++
	id := p.lastID
	p.calls[id] = c
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.calls, id)
	}()

	p.post(code, encode(request{id, body}))
	for {
		select {
		case <-c.progress:
		case <-c.done:
			if len(c.data) == 0 {
				return nil, ErrUnavailable
			}
			return c.data, nil
		case <-time.After(Timeout):
			return nil, ErrTimeout
		case <-p.ctx.Done():
			return nil, ErrDisconnected
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (p *Peer) onReply(data []byte) error {
	part, err := decode[reply](data)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	c, awaited := p.calls[part.ID]
	switch {
	case part.ID > p.lastID:
		return Faultf("a reply to no request")
	case part.More && len(part.Data) != partBytes:
		// Short parts would let a peer keep a request alive for ever.
		return Faultf("a part of a reply has %d bytes: want %d", len(part.Data), partBytes)
	case !awaited:
		return nil // too late
	case len(c.data)+len(part.Data) > c.limit:
		return Faultf("a reply of more than %d bytes", c.limit)
	}
	c.data = append(c.data, part.Data...)
	if !part.More {
		delete(p.calls, part.ID)
		close(c.done)
		return nil
	}
	select {
	case c.progress <- struct{}{}:
	default:
	}
	return nil
}
