package node

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func (n *Node) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{n}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ *Node }

func (c collector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c collector) Collect(out chan<- prometheus.Metric) {
	const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue
	s, served := c.gauges(), c.server.CacheStats()
	for _, m := range []struct {
		kind       prometheus.ValueType
		name, help string
		value      float64
	}{
		{gauge, "height", "Number of the head block.", float64(s.Height)},
		{gauge, "peers", "Connected peers.", float64(s.Peers)},
		{gauge, "warnings", "Reasons why the head may not be the network's.", float64(len(s.Warnings))},
		{gauge, "cache_entries", "Accounts and slots in the head's cache.", float64(s.CacheEntries)},
		{gauge, "retained_caches", "Blocks that hold a cache.", float64(s.RetainedCaches)},
		{gauge, "pending_transactions", "Transactions that wait for a block.", float64(s.PendingTransactions)},
		{gauge, "queued_block_bytes", "Pushed blocks that wait for their turn or their parents.", float64(c.kind.queuedBytes())},
		{gauge, "memory_bytes", "Resident size of the process.", float64(s.MemoryBytes)},
		{gauge, "disk_bytes", "Size of the data directory.", float64(s.DiskBytes)},
		{counter, "blocks_total", "Blocks validated, on any branch.", float64(s.Blocks)},
		{counter, "transactions_total", "Transactions in those blocks.", float64(s.Transactions)},
		{counter, "accesses_total", "Accounts and slots that those blocks accessed.", float64(s.Accesses)},
		{counter, "hits_total", "Accesses that the parent's cache held.", float64(s.Hits)},
		{counter, "witness_bytes_total", "Trie nodes and code received for those blocks.", float64(s.WitnessBytes)},
		{counter, "wire_bytes_total", "The witnesses of those blocks as peers encoded them.", float64(s.WireBytes)},
		{counter, "validation_seconds_total", "Time spent validating those blocks.", s.ValidationSeconds},
		{counter, "forks_total", "Blocks whose parent already had a child.", float64(s.Forks)},
		{counter, "reorgs_total", "Changes of head that abandoned a block.", float64(s.Reorgs)},
		{counter, "snapshots_total", "Snapshots taken over from peers.", float64(s.Snapshots)},
		{counter, "fuller_witnesses_total", "Blocks whose first witness did not suffice.", float64(s.FullerWitnesses)},
		{counter, "peer_faults_total", "Peers dropped for what they sent.", float64(s.PeerFaults)},
		{counter, "witnessed_transactions_total", "Clients' transactions for which a whole witness was made.", float64(s.WitnessedTransactions)},
		{counter, "bare_transactions_total", "Those whose witness is empty.", float64(s.BareTransactions)},
		{counter, "transaction_witness_bytes_total", "Trie nodes and code in those witnesses.", float64(s.TransactionWitnessBytes)},
		{counter, "stateless_transaction_witness_bytes_total", "The same with no cache.", float64(s.StatelessTransactionWitnessBytes)},
		{counter, "provider_requests_total", "A shallow producer's requests, but for its own clients'.", float64(s.ProviderRequests)},
		{counter, "built_transactions_total", "Transactions in a shallow producer's blocks.", float64(s.BuiltTransactions)},
		{counter, "assisted_transactions_total", "Those that one of its requests was for.", float64(s.AssistedTransactions)},
		{counter, "block_cache_hits_total", "Blocks and witnesses served to peers from memory.", float64(served.Hits)},
		{counter, "block_cache_misses_total", "Those that had to be read or proved.", float64(served.Misses)},
		{gauge, "block_cache_hit_rate", "Share of the block cache's requests that were hits.", served.HitRate()},
	} {
		desc := prometheus.NewDesc("shallownode_"+m.name, m.help, nil, prometheus.Labels{"role": s.Role})
		out <- prometheus.MustNewConstMetric(desc, m.kind, m.value)
	}
}
