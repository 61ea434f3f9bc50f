package node

import (
	"fmt"
	"os"
	"runtime/metrics"
	"sync"
	"time"
	"weak"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/rpcapi"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/statecache"
)

// tally holds the totals that the ledger's events add up to.
type tally struct {
	sync.Mutex
	status.Totals
}

// oneAtATime lets any goroutine report an event, whether or not anyone listens.
func oneAtATime(report func(control.Event)) func(control.Event) {
	var mu sync.Mutex
	return func(event control.Event) {
		mu.Lock()
		defer mu.Unlock()
		if report != nil {
			report(event)
		}
	}
}

// observer is the node as its ledger sees it.
type observer struct{ *Node }

func (o observer) OnBlock(header *types.Header, block status.Block, fork bool) {
	block.Slot = o.kind.slotOf(header)
	t := &o.tally
	t.Lock()
	t.Blocks++
	t.Transactions += uint64(block.Transactions)
	t.Accesses += uint64(block.Accesses)
	t.Hits += uint64(block.Hits)
	t.WitnessBytes += uint64(block.WitnessBytes)
	t.WireBytes += uint64(block.WireBytes)
	t.ValidationSeconds += block.ValidationSeconds
	if fork {
		t.Forks++
	}
	t.Unlock()
	o.config.Report(control.Event{Block: &block})
	if _, syncing := o.follower.Syncing(); !syncing {
		o.config.Log.Info("Block", "number", block.Number, "hash", block.Hash.TerminalString(), "transactions", block.Transactions,
			"accesses", block.Accesses, "hits", block.Hits, "witness_bytes", block.WitnessBytes, "wire_bytes", block.WireBytes,
			"took", time.Duration(block.ValidationSeconds*float64(time.Second)).Round(10*time.Microsecond))
	}
}

func (o observer) OnTree(head status.Head, change *store.Change) {
	if change != nil {
		o.pool.OnHead(head.Hash, *change)
		if skipped := change.Skipped; skipped != nil {
			o.kind.onSkip(*skipped)
		}
		if head.Abandoned = change.Abandoned; head.Abandoned > 0 {
			o.tally.Lock()
			o.tally.Reorgs++
			o.tally.Unlock()
			o.config.Log.Info("Reorganised", "abandoned", head.Abandoned, "returned_transactions", len(change.Returned), "height", head.Number)
		}
	}
	o.config.Report(control.Event{Head: &head})
	if counts := o.supply.TakeCounts(); counts != (status.Supply{}) {
		o.config.Report(control.Event{Supply: &counts})
	}
}

// Status returns what shallow_status does.
func (n *Node) Status() status.Status {
	s, head := n.gauges(), n.ledger.Head()
	s.Height, s.HeadHash, s.StateRoot = head.Header().Number.Uint64(), head.Hash(), head.Header().Root
	s.CacheEntries, s.CacheDigest = head.Cache().Len(), n.digests.of(head.Cache())
	return s
}

// gauges returns the status without the head's hashes, of which the digest is slow to compute.
func (n *Node) gauges() status.Status {
	n.tally.Lock()
	totals := n.tally.Totals
	n.tally.Unlock()
	totals.Snapshots, totals.FullerWitnesses, totals.PeerFaults = n.follower.Snapshots(), n.follower.FullerWitnesses(), n.network.Faults()
	if totals.RPCErrors = n.api.Errors(); n.reader.Upstream != nil {
		cost := n.reader.Upstream.Counts()
		totals.UpstreamCalls, totals.UpstreamBytes, totals.UpstreamErrors = cost.Calls, cost.Bytes, cost.Errors
	}
	_, behind := n.follower.Syncing()
	finalized, _ := n.ledger.Finalized()
	tree, head, source, warnings := n.ledger.Tree(), n.ledger.Head(), n.kind.headSource(), n.warnings()
	return status.Status{
		Role:                string(n.config.Role),
		Enode:               n.Enode().URLv4(),
		Peers:               len(n.network.All()),
		Syncing:             behind || len(warnings) > 0,
		Warnings:            warnings,
		Height:              tree.Number,
		HeadAgeSeconds:      uint64(rpcapi.Age(head.Header()).Seconds()),
		FinalizedHeight:     finalized.Number,
		HeadSource:          source,
		HeadOnTrust:         source == status.FromUpstream || source == status.FromPeers,
		Skipped:             n.store.Skipped(),
		Origin:              n.ledger.Origin().Number,
		CacheEntries:        head.Cache().Len(),
		RetainedCaches:      len(tree.Retained),
		Totals:              totals,
		Supply:              n.supply.Counts(),
		NoProvider:          n.noProvider.Load(),
		PendingTransactions: n.pool.Len(),
		MemoryBytes:         residentBytes(),
		DiskBytes:           n.store.DiskBytes(),
	}
}

// digestMemo remembers the digest of the last cache that was asked about.
type digestMemo struct {
	mu     sync.Mutex
	cache  weak.Pointer[statecache.Cache]
	digest common.Hash
}

func (m *digestMemo) of(cache *statecache.Cache) common.Hash {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cache.Value() != cache {
		m.cache, m.digest = weak.Make(cache), cache.Digest()
	}
	return m.digest
}

// residentBytes falls back, where there is no /proc, on what the Go runtime holds.
func residentBytes() uint64 {
	var size, resident uint64
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
			return resident * uint64(os.Getpagesize())
		}
	}
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64() - samples[1].Value.Uint64()
}
