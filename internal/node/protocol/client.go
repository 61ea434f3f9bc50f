package protocol

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/proof"
)

// maxInFlight is the number of requests that may await their replies from one peer.
const maxInFlight = 64

// The ways in which a request to an honest peer can fail.
var (
	ErrUnavailable  = errors.New("the peer does not have it")
	ErrTimeout      = errors.New("the peer did not answer in time")
	ErrDisconnected = errors.New("the peer is disconnected")
)

// Excuse is an ErrUnavailable for which the peer has given a reason.
type Excuse string

func (e Excuse) Error() string { return fmt.Sprintf("the provider says %.800q", string(e)) }

// Unwrap returns ErrUnavailable.
func (Excuse) Unwrap() error { return ErrUnavailable }

// errQueryTooLarge keeps us from sending what a peer would drop us for.
var errQueryTooLarge = errors.New("the request is past the protocol's limits")

// call is a request that awaits its reply. Peer.mu guards it until done is closed.
type call struct {
	limit    int
	parts    [][]byte
	size     int // of all parts
	withheld uint64
	excuse   Excuse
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

// Block asks for a block of any branch, without its witness.
func (p *Peer) Block(ctx context.Context, hash common.Hash) (*Block, error) {
	block, err := ask[*Block](ctx, p, codeGetBlock, encode(hash), maxBlocksBytes)
	if err != nil {
		return nil, err
	}
	if err = checkHeaders(block.Sealed.Header); err == nil && block.Sealed.Header.Hash() != hash {
		err = Faultf("another block than %s", hash)
	}
	if err != nil {
		return nil, p.Blame(err)
	}
	return block, nil
}

// Witness asks for an encoded witness. The error for one that the peer has, and
// does not send whole, wraps proof.ErrTooLarge.
func (p *Peer) Witness(ctx context.Context, query GetWitness) ([]byte, error) {
	if p.Version() == Version1 {
		query.Limit = 0 // it sends what it likes, up to the default
	}
	return p.call(ctx, codeGetWitness, encode(query), query.Room())
}

// Parts asks for parts of a witness. It returns them with their index, and with the
// length of the answer.
func (p *Peer) Parts(ctx context.Context, query GetParts) (parts *proof.Witness, index proof.Source, wireBytes int, err error) {
	limit := max(int(query.Limit), maxCodeBytes)
	data, err := p.call(ctx, codeGetParts, encode(query), limit+packingBytes)
	if err != nil {
		return nil, nil, 0, err
	}
	if parts, index, err = proof.OpenWitness(data, limit); err != nil {
		return nil, nil, 0, p.Blame(Faultf("malformed parts of a witness: %w", err))
	}
	return parts, index, len(data), nil
}

// Checkpoint asks for a block to start from. The answer has at least one header.
func (p *Peer) Checkpoint(ctx context.Context) (*Checkpoint, error) {
	checkpoint, err := ask[*Checkpoint](ctx, p, codeGetCheckpoint, encode(struct{}{}), maxCheckpointBytes)
	switch {
	case err != nil:
		return nil, err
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

// Proof asks for trie nodes.
func (p *Peer) Proof(ctx context.Context, query GetProof) ([][]byte, error) {
	data, err := p.call(ctx, codeGetProof, encode(query), maxProofBytes)
	if err != nil {
		return nil, err
	}
	if p.Version() == Version1 {
		nodes, err := decodeList[[]byte](data, maxProofNodes)
		return nodes, p.Blame(err)
	}
	witness, _, err := proof.OpenWitness(data, maxProofBytes)
	if err != nil {
		return nil, p.Blame(Faultf("malformed proof: %w", err))
	}
	return witness.Nodes, nil
}

// Code asks for code.
func (p *Peer) Code(ctx context.Context, query GetCode) ([]byte, error) {
	if p.Version() == Version1 {
		return p.call(ctx, codeGetCode, encode(query.Hash), maxCodeBytes)
	}
	return p.call(ctx, codeGetCode, encode(query), maxCodeBytes)
}

// State asks for the state to build a block with, as an encoded witness.
func (p *Peer) State(ctx context.Context, query GetState) ([]byte, error) {
	body := encode(query)
	if !query.wellFormed() || len(body) > MaxStateQueryBytes {
		return nil, errQueryTooLarge
	}
	return p.call(ctx, codeGetState, body, MaxStateBytes)
}

// CallWitness asks for the state that a call reads, as an encoded witness.
func (p *Peer) CallWitness(ctx context.Context, query GetCallWitness) ([]byte, error) {
	if !query.wellFormed() {
		return nil, errQueryTooLarge
	}
	return p.call(ctx, codeGetCallWitness, encode(query), MaxStateBytes)
}

// Submit hands a provider a transaction for its upstream.
func (p *Peer) Submit(ctx context.Context, tx []byte) (*Verdict, error) {
	if len(tx) > MaxSubmitBytes {
		return nil, errQueryTooLarge
	}
	return ask[*Verdict](ctx, p, codeSubmit, encode(tx), maxVerdictBytes)
}

// ask makes a request whose answer is RLP.
func ask[T any](ctx context.Context, p *Peer, code uint64, body []byte, limit int) (answer T, err error) {
	data, err := p.call(ctx, code, body, limit)
	if err != nil {
		return answer, err
	}
	answer, err = decode[T](data)
	return answer, p.Blame(err)
}

func (p *Peer) call(ctx context.Context, code uint64, body []byte, limit int) ([]byte, error) {
	if code >= p.Version().Length() {
		return nil, ErrUnavailable
	}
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
			return c.result()
		case <-time.After(p.Patience()):
			return nil, ErrTimeout
		case <-p.ctx.Done():
			return nil, ErrDisconnected
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *call) result() ([]byte, error) {
	switch {
	case c.size > 0 && len(c.parts) == 1:
		return c.parts[0], nil
	case c.size > 0:
		return slices.Concat(c.parts...), nil
	case c.withheld > uint64(c.limit):
		return nil, fmt.Errorf("%w: %d bytes, over the limit of %d", proof.ErrTooLarge, c.withheld, c.limit)
	case c.withheld > 0:
		return nil, fmt.Errorf("%w: %d bytes, which the peer does not send whole", proof.ErrTooLarge, c.withheld)
	case c.excuse != "":
		return nil, c.excuse
	}
	return nil, ErrUnavailable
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
	case c.size+len(part.Data) > c.limit:
		return Faultf("a reply of more than %d bytes", c.limit)
	}
	c.parts, c.size = append(c.parts, part.Data), c.size+len(part.Data)
	c.withheld, c.excuse = part.Withheld, Excuse(part.Excuse)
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
