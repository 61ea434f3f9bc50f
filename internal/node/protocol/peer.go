package protocol

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

// Timeout is how long a peer has for its Hello, and for each part of a reply.
const Timeout = 5 * time.Second

// AnswerWait is how long a peer's request may wait for something, and still be answered in time.
const AnswerWait = Timeout - time.Second

// ErrRefused is the error of a handshake with a node of another network.
var ErrRefused = errors.New("the peer does not share our genesis and settings")

// Link is the connection under a Peer.
type Link struct {
	ID      enode.ID
	Version Version
	p2p.MsgReadWriter
	// Close ends the connection, and with it any read or write. It may be called again.
	Close func()
	// Transit, if set, returns how long a link that is known to be slow may take over an
	// answer of so many bytes. The peer is given that time on top of its own.
	Transit func(bytes int) time.Duration
}

// Listener receives what a peer sends unasked. Its methods are called from the
// loop that reads the connection, so they must not wait.
type Listener interface {
	OnHead() // the peer's head or its milestones have changed
	OnBlock(*Block)
	OnTransactions([]Transaction)
}

// Peer is our end of a connection. It is safe for concurrent use.
type Peer struct {
	link       Link
	role       Role
	head       atomic.Pointer[blockid.Ref]
	milestones atomic.Pointer[Milestones]

	ctx  context.Context // ends with the connection; its cause says why
	stop context.CancelCauseFunc

	outbox               *outbox
	forChain, forClients lane
	inFlight             chan struct{}

	mu     sync.Mutex
	lastID uint64
	calls  map[uint64]*call
}

// Handshake exchanges Hellos. The peer lives until ctx ends or it is dropped,
// and does nothing before Run.
func Handshake(ctx context.Context, link Link, ours Hello) (*Peer, error) {
	waiting, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	defer context.AfterFunc(waiting, link.Close)()

	// Ours goes out whatever theirs says, so that both ends can name what differs.
	ours = ours.in(link.Version)
	sent := make(chan error, 1)
	go func() { sent <- p2p.Send(link, codeHello, ours) }()
	code, data, err := read(link)
	if err := errors.Join(err, <-sent); err != nil {
		return nil, err
	}
	if code != codeHello {
		return nil, Faultf("message %d before Hello", code)
	}
	theirs, err := decode[Hello](data)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(theirs.Role.Check(), ours.Terms.Compare(theirs.Terms), genesis.CompareForks(ours.Forks, theirs.Forks)); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	p := &Peer{
		link:       link,
		role:       theirs.Role,
		outbox:     newOutbox(),
		forChain:   make(lane, 2*maxInFlight),
		forClients: make(lane, 2*maxInFlight),
		inFlight:   make(chan struct{}, maxInFlight),
		calls:      make(map[uint64]*call),
	}
	p.head.Store(&theirs.Head)
	p.milestones.Store(&theirs.Milestones)
	p.ctx, p.stop = context.WithCancelCause(ctx)
	return p, nil
}

// ID returns the peer's node id.
func (p *Peer) ID() enode.ID { return p.link.ID }

func (p *Peer) String() string { return p.link.ID.TerminalString() }

// Version returns the version that the connection speaks.
func (p *Peer) Version() Version { return p.link.Version }

// Role returns the role that the peer claims.
func (p *Peer) Role() Role { return p.role }

// Head returns the head that the peer last claimed.
func (p *Peer) Head() blockid.Ref { return *p.head.Load() }

// Milestones returns those that the peer last claimed.
func (p *Peer) Milestones() Milestones { return *p.milestones.Load() }

// Context returns a context that ends with the connection.
func (p *Peer) Context() context.Context { return p.ctx }

// Drop ends the connection. Run returns the first reason given.
func (p *Peer) Drop(reason error) { p.stop(reason) }

// Blame drops the peer if err is a *Fault, and returns err.
func (p *Peer) Blame(err error) error {
	if IsFault(err) {
		p.Drop(err)
	}
	return err
}

// SetDelay holds back every message from now on, as a slow network would.
func (p *Peer) SetDelay(delay time.Duration) { p.outbox.delay.Store(int64(delay)) }

// Patience returns how long the peer has for each part of a reply.
func (p *Peer) Patience() time.Duration {
	if p.link.Transit == nil {
		return Timeout
	}
	return Timeout + p.link.Transit(partBytes)
}

// Run reads, writes and serves until the connection ends, and returns why it did.
func (p *Peer) Run(listener Listener, server Server) error {
	var group errgroup.Group
	run := func(loop func() error) {
		group.Go(func() error {
			p.Drop(loop())
			return nil
		})
	}
	run(func() error { return p.readLoop(listener) })
	run(func() error { return p.outbox.writeLoop(p.ctx, p.link) })
	for range servers {
		run(func() error { return p.serveLoop(p.forChain, server) })
		run(func() error { return p.serveLoop(p.forClients, server) })
	}
	<-p.ctx.Done()
	p.link.Close()
	return errors.Join(group.Wait(), context.Cause(p.ctx))
}

// SendHead tells the peer our head.
func (p *Peer) SendHead(head blockid.Ref) { p.post(codeHead, encode(head)) }

// SendMilestones tells the peer our milestones, if its version has them.
func (p *Peer) SendMilestones(milestones Milestones) {
	if p.Version() != Version1 {
		p.post(codeMilestones, encode(milestones))
	}
}

// SendBlock pushes a block, without its witness if that is too large.
func (p *Peer) SendBlock(block Block) {
	sent := block.in(p.Version(), MaxBlockBytes)
	if sent.Size() > MaxBlockBytes {
		sent.Witness = nil
	}
	p.post(codeBlock, encode(sent))
}

// SendTransactions relays transactions, in as many messages as the limits call
// for. One that is too large for a message of its own is left out.
func (p *Peer) SendTransactions(txs []Transaction) {
	data := encodeTransactions(txs, p.Version())
	if half := len(txs) / 2; half > 0 && (len(txs) > MaxTransactions || len(data) > MaxTransactionsBytes) {
		p.SendTransactions(txs[:half])
		p.SendTransactions(txs[half:])
	} else if len(txs) > 0 && len(data) <= MaxTransactionsBytes {
		p.post(codeTransactions, data)
	}
}

// post never waits: a peer that does not read must not hold up the node.
func (p *Peer) post(code uint64, data []byte) {
	if !p.outbox.tryPut(code, data) {
		p.Drop(errors.New("the peer does not keep up with our messages"))
	}
}

func (p *Peer) readLoop(listener Listener) error {
	for {
		code, data, err := read(p.link)
		if err != nil {
			return err
		}
		if err := p.dispatch(listener, code, data); err != nil {
			return err
		}
	}
}

func read(link Link) (code uint64, data []byte, err error) {
	msg, err := link.ReadMsg()
	if err != nil {
		return 0, nil, err
	}
	if msg.Code >= link.Version.Length() {
		return 0, nil, Faultf("unknown message %d", msg.Code)
	}
	if limit := maxMessageBytes[msg.Code]; msg.Size > limit {
		return 0, nil, Faultf("message %d has %d bytes: the limit is %d", msg.Code, msg.Size, limit)
	}
	data = make([]byte, msg.Size)
	_, err = io.ReadFull(msg.Payload, data)
	return msg.Code, data, err
}

func (p *Peer) dispatch(listener Listener, code uint64, data []byte) error {
	switch code {
	case codeHello:
		return Faultf("a second Hello")
	case codeHead:
		head, err := decode[blockid.Ref](data)
		if err != nil {
			return err
		}
		p.head.Store(&head)
		listener.OnHead()
	case codeMilestones:
		milestones, err := decode[Milestones](data)
		if err != nil {
			return err
		}
		p.milestones.Store(&milestones)
		listener.OnHead()
	case codeBlock:
		block, err := decode[Block](data)
		if err == nil {
			err = checkHeaders(block.Sealed.Header)
		}
		if err != nil {
			return err
		}
		listener.OnBlock(&block)
	case codeTransactions:
		txs, err := decodeTransactions(data, p.Version())
		if err != nil {
			return err
		}
		listener.OnTransactions(txs)
	case codeReply:
		return p.onReply(data)
	default:
		return p.onRequest(code, data)
	}
	return nil
}
