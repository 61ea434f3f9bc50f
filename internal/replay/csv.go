package replay

import (
	"slices"
	"strconv"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// CSVColumns returns the headings of the CSV file.
func CSVColumns() []string {
	return []string{
		"block", "warmup", "policy", "cache", "transactions", "accesses", "hits", "cache_entries",
		"witness_bytes", "witness_node_bytes", "witness_code_bytes",
		"stateless_witness_bytes", "stateless_node_bytes", "stateless_code_bytes",
		"signatures_seconds", "witness_seconds", "execution_seconds", "state_root_seconds", "cache_seconds",
		"validation_seconds", "download_seconds", "miss_proof_bytes", "wire_bytes", "stateless_wire_bytes",
		"code_cache_bytes", "recent_blocks",
	}
}

// csvRow leaves empty what was not measured.
func (r *Run) csvRow(number uint64, warm bool, l *lane, c counters) []string {
	row := []string{strconv.FormatUint(number, 10), strconv.FormatBool(!warm), string(l.settings.Policy)}
	whole := func(values ...int64) {
		for _, v := range values {
			row = append(row, strconv.FormatInt(v, 10))
		}
	}
	whole(int64(l.settings.Capacity), c.transactions, c.accesses, c.hits, c.entries)
	if !r.settings.HitsOnly {
		whole(c.witness.total(), c.witness.nodes, c.witness.code, c.stateless.total(), c.stateless.nodes, c.stateless.code)
		for _, phase := range phases {
			row = append(row, report.Float(phase.time(c).Seconds()))
		}
		row = append(row, report.Float(c.validationTime().Seconds()), report.Float(c.downloadSeconds(r.settings.Bandwidth)))
		if r.settings.Bounds {
			whole(c.missProofBytes)
		} else {
			row = append(row, "")
		}
		whole(c.witness.wire, c.stateless.wire)
	}
	settings := []string{strconv.Itoa(l.settings.CodeBytes), ""}
	if l.settings.Policy == statecache.Recent {
		settings[1] = strconv.Itoa(l.settings.RecentBlocks)
	}
	return slices.Concat(row, make([]string, len(CSVColumns())-len(row)-len(settings)), settings)
}
