package node

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/control"
)

// This file runs the nodes of a real network as processes, and looks at them only
// as their user can.

// spawnProvider starts a provider behind the network's go-ethereum.
func (net *realNet) spawnProvider(r *release, flags ...string) *process {
	p := r.start(net.t, slices.Concat(flags, []string{"--role", "provider", "--upstream", net.road.url})...)
	p.dial()
	return p
}

// spawnFollower starts a shallow node that waits for a consensus client.
func (net *realNet) spawnFollower(r *release, provider *process, flags ...string) *process {
	p := r.start(net.t, slices.Concat(flags, engineFlags(net.t))...)
	p.dial(provider)
	return p
}

func engineFlags(t *testing.T) []string {
	path := filepath.Join(t.TempDir(), "jwt.hex")
	write(t, path, fmt.Sprintf("%x", testSecret))
	return []string{"--jwt-secret", path, "--authrpc-port", "0"}
}

var loggedEngine = regexp.MustCompile(`engine=(http://127\.0\.0\.1:\d+)\s`)

// engine finds the Engine API by the log, which alone tells the port.
func (p *process) engine() consensusClient {
	p.t.Helper()
	var found []string
	waitFor(p.t, p.name+" to log its Engine API", func() bool {
		found = loggedEngine.FindStringSubmatch(p.stderr.String())
		return found != nil
	})
	return dialEngine(p.t, found[1])
}

// seek has a node dial these peers and no others, and admit any.
func (p *process) seek(peers ...*process) {
	var urls []*enode.Node
	for _, peer := range peers {
		urls = append(urls, peer.enode)
	}
	p.obey(control.Orders{Peers: urls})
}

// dial is seek, and waits for the connections.
func (p *process) dial(peers ...*process) {
	p.t.Helper()
	p.seek(peers...)
	waitFor(p.t, p.name+" to connect", func() bool { return p.status().Peers >= len(peers) })
}

func (p *process) awaitHead(head payload) {
	p.t.Helper()
	waitFor(p.t, fmt.Sprintf("%s to have block %d", p.name, head.Number()), func() bool { return p.status().HeadHash == head.Hash() })
}

// checkInStep is checkAgree for nodes that must have validated the whole chain.
func (net *realNet) checkInStep(nodes ...*process) {
	net.t.Helper()
	net.checkAgree(nodes...)
	for _, p := range nodes {
		if skipped := p.status().Skipped; len(skipped) > 0 {
			net.t.Errorf("%s skipped %v", p.name, skipped)
		}
	}
}

// checkAgree checks that nodes reach go-ethereum's head with one cache, and have dropped no peer.
func (net *realNet) checkAgree(nodes ...*process) {
	t := net.t
	t.Helper()
	for _, p := range nodes {
		p.awaitHead(net.geth.head)
		s := p.status()
		if want := nodes[0].status().CacheDigest; s.CacheDigest != want {
			t.Errorf("at block %d, %s has the digest %s, and %s has %s", s.Height, p.name, s.CacheDigest, nodes[0].name, want)
		}
		if s.CacheEntries == 0 {
			t.Errorf("%s caches nothing", p.name)
		}
		if s.PeerFaults > 0 {
			t.Errorf("%s dropped %d peers", p.name, s.PeerFaults)
		}
	}
}

// checkHolds checks that a node serves these blocks, and their transactions' receipts.
func (p *process) checkHolds(blocks []payload) {
	t := p.t
	t.Helper()
	for _, want := range blocks {
		if got := must(p.client.BlockByNumber(t.Context(), want.Number()))(t); got.Hash() != want.Hash() {
			t.Errorf("%s has %s as block %d, want %s", p.name, got.Hash(), want.Number(), want.Hash())
		}
		for _, tx := range want.Transactions() {
			if got := must(p.client.TransactionReceipt(t.Context(), tx.Hash()))(t); got.BlockHash != want.Hash() {
				t.Errorf("%s has a transaction of block %d in block %d", p.name, want.Number(), got.BlockNumber)
			}
		}
	}
}
