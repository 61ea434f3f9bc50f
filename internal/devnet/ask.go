package devnet

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shallownode/shallownode/internal/node/status"
)

const (
	// statusAge is how old a View's memory and peer figures may be.
	statusAge = time.Second
	// statusTimeout is how long a node may take to answer before it counts as silent.
	statusTimeout = 5 * time.Second
)

var errSilent = errors.New("no answer in time")

// alive needs Network.mu.
func (m *member) alive() bool { return m.state == Running && !m.silent }

// alive returns the nodes that run and answer. It needs n.mu.
func (n *Network) alive() []*member {
	return slices.DeleteFunc(slices.Clone(n.members), func(m *member) bool { return !m.alive() })
}

// ask refreshes a node's status, and reports whether it answered.
func (n *Network) ask(ctx context.Context, m *member) bool {
	client := n.client(m)
	if client == nil {
		return false
	}
	ctx, cancel := context.WithTimeoutCause(ctx, statusTimeout, errSilent)
	defer cancel()
	var answer status.Status
	err := client.CallContext(ctx, &answer, "shallow_status")
	n.mu.Lock()
	defer n.mu.Unlock()
	if err == nil {
		m.status, m.silent = answer, false
	} else if errors.Is(context.Cause(ctx), errSilent) && m.client == client {
		m.silent = true
	}
	return err == nil
}

// askNodes refreshes every node's status, and reports whether all answered.
func (n *Network) askNodes(ctx context.Context) bool {
	var asking sync.WaitGroup
	var answers atomic.Int64
	for _, m := range n.members {
		asking.Go(func() {
			if n.ask(ctx, m) {
				answers.Add(1)
			}
		})
	}
	asking.Wait()
	return int(answers.Load()) == len(n.members)
}

// refreshStatus asks the nodes for a View's sake, unless they were asked just now. It
// waits only briefly, and not for a silent node. A question stays open after that,
// for only its timeout tells a frozen node from a slow one.
func (n *Network) refreshStatus(ctx context.Context) {
	var awaited []chan struct{}
	n.mu.Lock()
	if time.Since(n.asked) > statusAge && !n.closed {
		n.asked = time.Now()
		for _, m := range n.members {
			if m.asking {
				continue
			}
			m.asking = true
			done := make(chan struct{})
			if !m.silent {
				awaited = append(awaited, done)
			}
			n.watchers.Go(func() {
				defer close(done)
				n.ask(context.WithoutCancel(ctx), m)
				n.mu.Lock()
				defer n.mu.Unlock()
				m.asking = false
			})
		}
	}
	n.mu.Unlock()
	brief, cancel := context.WithTimeout(ctx, statusAge)
	defer cancel()
	for _, done := range awaited {
		select {
		case <-done:
		case <-brief.Done():
		}
	}
}
