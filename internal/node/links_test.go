package node

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/status"
)

// Each block takes far longer than half a slot to arrive, and its head is announced at once.
func TestSlowLinkCarriesEachBlockOnce(t *testing.T) {
	const first, last = 2, 8
	net, limits := newTestNet(t, 1), peers.Limits{Bandwidth: 200_000, Latency: 30 * time.Millisecond}
	var mu sync.Mutex
	var reports []status.Block
	slow := func(c *Config) {
		c.Link, c.Report = limits, func(event control.Event) {
			mu.Lock()
			defer mu.Unlock()
			if event.Block != nil {
				reports = append(reports, *event.Block)
			}
		}
	}
	maker, other := net.add(producer, slow), net.add(stateless, slow)
	net.connect(maker, other)
	net.grow(first, nil, maker, other)
	before := maker.server.CacheStats()
	for height := uint64(first + 1); height <= last; height++ {
		net.send(maker, int(height))
		net.grow(height, nil, maker, other)
	}
	if after := maker.server.CacheStats(); after.Hits != before.Hits || after.Misses != before.Misses {
		t.Errorf("pushed blocks were fetched too: from %+v to %+v", before, after)
	}
	net.checkNoFaults()

	mu.Lock()
	defer mu.Unlock()
	for _, got := range reports {
		if got.WireBytes == 0 {
			continue
		}
		made := reports[slices.IndexFunc(reports, func(b status.Block) bool { return b.Hash == got.Hash && !b.SealedAt.IsZero() })]
		// Half allows for compression, and for the packets that an idle link sends at once.
		least := limits.Latency + time.Duration(got.WireBytes/2)*8*time.Second/time.Duration(limits.Bandwidth)
		if delay := got.ValidAt.Sub(made.SealedAt); delay < least {
			t.Errorf("block %d, with a witness of %d bytes, was valid after %v: the link needs %v", got.Number, got.WireBytes, delay, least)
		}
	}
}

func TestRequestWaitsForTheFirstPeers(t *testing.T) {
	net := newTestNet(t, 1)
	maker, early := net.add(producer), net.add(shallow, func(c *Config) { c.AwaitPeers = true })
	tx, answer := net.nextTransaction(0), make(chan error)
	go func() { answer <- early.client.SendTransaction(t.Context(), tx) }()
	select {
	case err := <-answer:
		t.Fatalf("a node with no peer answers: %v", err)
	case <-time.After(200 * time.Millisecond):
	}
	net.order(0, maker, early)
	if err := <-answer; err != nil {
		t.Error(err)
	}
}
