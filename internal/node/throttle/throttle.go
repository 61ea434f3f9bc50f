// Package throttle gives a devnet's node a link of limited bandwidth.
//
// All of a node's connections share one limit on what they send, and another on what
// they receive. They take turns a packet at a time, as TCP's flows share a line, and a
// packet is received while the next is sent. So a transfer takes as long as its slower
// end needs, and not the sum of both. The bytes are those that go into TCP, compressed
// and encrypted. Its headers, its slow start and lost packets are not modelled.
package throttle

import (
	"context"
	"net"
	"time"

	"golang.org/x/time/rate"
)

const (
	// A packet lasts packetTime, since timers are no finer, but has at least minPacket bytes.
	packetTime = 4 * time.Millisecond
	minPacket  = 256
	// idleTimeout is how long a connection may wait for its other end. It replaces
	// go-ethereum's deadlines, which are for whole messages, and too short for a slow link.
	idleTimeout = 30 * time.Second
)

// Link is one node's link. It is safe for concurrent use.
type Link struct {
	up, down *rate.Limiter
	packet   int
}

// New returns a link that carries so many bits a second each way.
func New(bandwidth uint64) *Link {
	bytes := float64(bandwidth) / 8
	packet := max(minPacket, int(bytes*packetTime.Seconds()))
	// The second packet makes up for a timer that fires late.
	return &Link{rate.NewLimiter(rate.Limit(bytes), 2*packet), rate.NewLimiter(rate.Limit(bytes), 2*packet), packet}
}

// Time returns how long so many bytes take when they have the link to themselves.
func (l *Link) Time(bytes int) time.Duration {
	return time.Duration(float64(bytes) / float64(l.up.Limit()) * float64(time.Second))
}

// Busy reports whether a packet would have to wait before it is sent.
func (l *Link) Busy() bool { return l.up.Tokens() < float64(l.packet) }

// Carry puts a connection on the link. Its reads and writes stop waiting for the link when ctx ends.
func (l *Link) Carry(ctx context.Context, c net.Conn) net.Conn {
	ctx, cancel := context.WithCancel(ctx)
	return &conn{c, l, ctx, cancel}
}

type conn struct {
	net.Conn
	link   *Link
	open   context.Context
	cancel context.CancelFunc
}

func (c *conn) Read(data []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(idleTimeout)); err != nil {
		return 0, err
	}
	n, err := c.Conn.Read(data[:min(len(data), c.link.packet)])
	if c.link.down.WaitN(c.open, n) != nil {
		return 0, net.ErrClosed
	}
	return n, err
}

func (c *conn) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		packet := data[written:min(len(data), written+c.link.packet)]
		if c.link.up.WaitN(c.open, len(packet)) != nil {
			return written, net.ErrClosed
		}
		if err := c.SetWriteDeadline(time.Now().Add(idleTimeout)); err != nil {
			return written, err
		}
		var n int
		n, err = c.Conn.Write(packet)
		written += n
	}
	return written, err
}

func (c *conn) Close() error {
	c.cancel()
	return c.Conn.Close()
}
