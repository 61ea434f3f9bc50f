package protocol

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/p2p"
)

const (
	maxQueuedMessages = 4096
	maxQueuedBytes    = 2 * MaxBlockBytes
)

// outbox is the bounded queue of a connection's messages.
type outbox struct {
	queue chan outgoing
	bytes atomic.Int64
	delay atomic.Int64 // nanoseconds
}

type outgoing struct {
	code    uint64
	data    []byte
	due     time.Time
	written chan struct{} // may be nil
}

func newOutbox() *outbox { return &outbox{queue: make(chan outgoing, maxQueuedMessages)} }

// tryPut queues a message if there is room.
func (o *outbox) tryPut(code uint64, data []byte) bool {
	return o.enqueue(outgoing{code: code, data: data})
}

// putAndWait queues a message if there is room, and waits until it has been
// written. So a long reply takes the room of one part.
func (o *outbox) putAndWait(ctx context.Context, code uint64, data []byte) bool {
	written := make(chan struct{})
	if !o.enqueue(outgoing{code: code, data: data, written: written}) {
		return false
	}
	select {
	case <-written:
		return true
	case <-ctx.Done():
		return false
	}
}

func (o *outbox) enqueue(m outgoing) bool {
	m.due = time.Now().Add(time.Duration(o.delay.Load()))
	if o.bytes.Add(int64(len(m.data))) <= maxQueuedBytes {
		select {
		case o.queue <- m:
			return true
		default:
		}
	}
	o.bytes.Add(-int64(len(m.data)))
	return false
}

func (o *outbox) writeLoop(ctx context.Context, w p2p.MsgWriter) error {
	for {
		var m outgoing
		select {
		case m = <-o.queue:
		case <-ctx.Done():
			return ctx.Err()
		}
		if wait := time.Until(m.due); wait > 0 {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		if err := w.WriteMsg(p2p.Msg{Code: m.code, Size: uint32(len(m.data)), Payload: bytes.NewReader(m.data)}); err != nil {
			return err
		}
		o.bytes.Add(-int64(len(m.data)))
		if m.written != nil {
			close(m.written)
		}
	}
}
