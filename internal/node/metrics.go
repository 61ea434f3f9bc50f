package node

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/shallownode/shallownode/internal/node/status"
)

func (n *Node) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{n}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ *Node }

func (c collector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, served := c.gauges(), c.server.CacheStats()
	send := func(m metric, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("shallownode_"+m.name, m.help, nil, labels), m.kind, m.value)
	}
	send(metric{gaugeKind, "info", "Always 1; the labels describe the node.", 1},
		prometheus.Labels{"role": s.Role, "enode": s.Enode, "head_source": string(s.HeadSource), "version": c.config.Version})
	for _, m := range append(statusMetrics(s), []metric{
		{gaugeKind, "queued_block_bytes", "Pushed blocks that wait for their turn or their parents.", float64(c.kind.queuedBytes())},
		{counterKind, "block_cache_hits_total", "Blocks and witnesses served to peers from memory.", float64(served.Hits)},
		{counterKind, "block_cache_misses_total", "Those that had to be read or proved.", float64(served.Misses)},
		{gaugeKind, "block_cache_hit_rate", "Share of the block cache's requests that were hits.", served.HitRate()},
	}...) {
		send(m, prometheus.Labels{"role": s.Role})
	}
}

const counterKind, gaugeKind = prometheus.CounterValue, prometheus.GaugeValue

type metric struct {
	kind       prometheus.ValueType
	name, help string
	value      float64
}

// statusMetrics has every field of the status but those that are text.
func statusMetrics(s status.Status) []metric {
	var skipped uint64
	for _, blocks := range s.Skipped {
		skipped += blocks.To - blocks.From + 1
	}
	return []metric{
		{gaugeKind, "height", "Number of the head block.", float64(s.Height)},
		{gaugeKind, "head_age_seconds", "Time since the head's timestamp.", float64(s.HeadAgeSeconds)},
		{gaugeKind, "finalized_height", "Number of the finalized block, or 0 unless it is known and kept.", float64(s.FinalizedHeight)},
		{gaugeKind, "origin", "Number of the block at which the caches began empty.", float64(s.Origin)},
		{gaugeKind, "skipped_blocks", "Blocks in the last stretches of the chain that were not validated.", float64(skipped)},
		{gaugeKind, "syncing", "1 while the node is behind or has warnings.", oneIf(s.Syncing)},
		{gaugeKind, "head_on_trust", "1 if the choice of chain is taken on trust.", oneIf(s.HeadOnTrust)},
		{gaugeKind, "no_provider", "1 while a shallow producer has no peer with the state.", oneIf(s.NoProvider)},
		{gaugeKind, "peers", "Connected peers.", float64(s.Peers)},
		{gaugeKind, "warnings", "Reasons why the head may not be the network's.", float64(len(s.Warnings))},
		{gaugeKind, "cache_entries", "Accounts and slots in the head's cache.", float64(s.CacheEntries)},
		{gaugeKind, "retained_caches", "Blocks that hold a cache.", float64(s.RetainedCaches)},
		{gaugeKind, "pending_transactions", "Transactions that wait for a block.", float64(s.PendingTransactions)},
		{gaugeKind, "memory_bytes", "Resident size of the process.", float64(s.MemoryBytes)},
		{gaugeKind, "disk_bytes", "Size of the data directory.", float64(s.DiskBytes)},
		{counterKind, "blocks_total", "Blocks validated, on any branch.", float64(s.Blocks)},
		{counterKind, "transactions_total", "Transactions in those blocks.", float64(s.Transactions)},
		{counterKind, "accesses_total", "Accounts and slots that those blocks accessed.", float64(s.Accesses)},
		{counterKind, "hits_total", "Accesses that the parent's cache held.", float64(s.Hits)},
		{counterKind, "witness_bytes_total", "Trie nodes and code received for those blocks.", float64(s.WitnessBytes)},
		{counterKind, "wire_bytes_total", "The witnesses of those blocks as peers encoded them.", float64(s.WireBytes)},
		{counterKind, "validation_seconds_total", "Time spent validating those blocks.", s.ValidationSeconds},
		{counterKind, "forks_total", "Blocks whose parent already had a child.", float64(s.Forks)},
		{counterKind, "reorgs_total", "Changes of head that abandoned a block.", float64(s.Reorgs)},
		{counterKind, "snapshots_total", "Snapshots taken over from peers.", float64(s.Snapshots)},
		{counterKind, "fuller_witnesses_total", "Blocks whose first witness did not suffice.", float64(s.FullerWitnesses)},
		{counterKind, "peer_faults_total", "Peers dropped for what they sent.", float64(s.PeerFaults)},
		{counterKind, "upstream_calls_total", "Calls to the upstreams: each of a batch, and each try.", float64(s.UpstreamCalls)},
		{counterKind, "upstream_bytes_total", "Size of the upstreams' answers, unpacked.", float64(s.UpstreamBytes)},
		{counterKind, "upstream_errors_total", "Tries at an upstream that failed or had a false answer.", float64(s.UpstreamErrors)},
		{counterKind, "rpc_errors_total", "Requests that the node answered with a JSON-RPC error.", float64(s.RPCErrors)},
		{counterKind, "witnessed_transactions_total", "Clients' transactions for which a whole witness was made.", float64(s.WitnessedTransactions)},
		{counterKind, "bare_transactions_total", "Those whose witness is empty.", float64(s.BareTransactions)},
		{counterKind, "transaction_witness_bytes_total", "Trie nodes and code in those witnesses.", float64(s.TransactionWitnessBytes)},
		{counterKind, "stateless_transaction_witness_bytes_total", "The same with no cache.", float64(s.StatelessTransactionWitnessBytes)},
		{counterKind, "provider_requests_total", "A shallow producer's requests, but for its own clients'.", float64(s.ProviderRequests)},
		{counterKind, "built_transactions_total", "Transactions in a shallow producer's blocks.", float64(s.BuiltTransactions)},
		{counterKind, "assisted_transactions_total", "Those that one of its requests was for.", float64(s.AssistedTransactions)},
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
