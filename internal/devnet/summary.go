package devnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/report"
)

// Summary is how a run ended.
type Summary struct {
	// Converged says that all nodes have one head and state root, and all that
	// have caches one digest. Otherwise Disagreement names the first difference.
	Converged    bool   `json:"converged"`
	Disagreement string `json:"disagreement,omitempty"`
	Height       uint64 `json:"height"`
	ForkCounts
	// Reorgs adds up the times that each node abandoned blocks.
	Reorgs int `json:"reorgs"`
	// Transactions counts those of the whole chain; on a fork, from its first block.
	Transactions int `json:"transactions"`
	// Acknowledged counts the load's transactions that nodes accepted in this run.
	Acknowledged int `json:"acknowledged"`
	// Supply adds up what the nodes counted in this run.
	status.Supply
	// ForkBlock is the number of the upstream's block that the network goes on from.
	ForkBlock *uint64 `json:"fork_block,omitempty"`
	*ReplaySummary
	*ChaosSummary
	Nodes []NodeSummary `json:"nodes"`
}

// ChaosSummary is what a chaos run adds to its summary.
type ChaosSummary struct {
	Seed     uint64  `json:"seed"`
	Faults   int     `json:"faults"`
	FaultLog []Fault `json:"fault_log"`
	// Lost and Repeated are the acknowledged transactions that are not on the chain exactly once.
	Lost     []common.Hash `json:"lost_transactions"`
	Repeated []common.Hash `json:"repeated_transactions"`
}

// NodeSummary is where a node ended.
type NodeSummary struct {
	Name        string        `json:"name"`
	Role        protocol.Role `json:"role"`
	Height      uint64        `json:"height"`
	HeadHash    common.Hash   `json:"head_hash"`
	StateRoot   common.Hash   `json:"state_root"`
	CacheDigest common.Hash   `json:"cache_digest"`
	Totals
	Delay       Delay  `json:"delay_seconds"`
	MemoryBytes uint64 `json:"memory_bytes"`
	DiskBytes   uint64 `json:"disk_bytes"`
	Lag         *Lag   `json:"lag,omitempty"` // if it ended behind
}

// disagreement names the first difference between the nodes' last answers. It needs n.mu.
func (n *Network) disagreement() string {
	first := n.members[0]
	for _, m := range n.members {
		switch have, want := m.status, first.status; {
		case m.state != Running:
			return m.name + " is down"
		case n.lag(m) != nil:
			return n.lag(m).Text
		case have.HeadHash != want.HeadHash:
			return fmt.Sprintf("%s is at block %d (%s), %s at %d (%s)",
				m.name, have.Height, short(have.HeadHash), first.name, want.Height, short(want.HeadHash))
		case have.StateRoot != want.StateRoot:
			return fmt.Sprintf("%s and %s have different state roots", m.name, first.name)
		case have.CacheDigest != want.CacheDigest && m.kind != statelessKind:
			return fmt.Sprintf("%s and %s have different cache digests", m.name, first.name)
		}
	}
	return ""
}

// awaitAgreement returns "" once the nodes agree, or else what they last differed in.
func (n *Network) awaitAgreement(ctx context.Context, patience time.Duration) (difference string) {
	// The nodes do not all answer at one moment: a rival of the head may be on its way.
	var agreed common.Hash
	poll(ctx, patience, func() bool {
		answered := n.askNodes(ctx)
		n.mu.Lock()
		defer n.mu.Unlock()
		if difference = n.disagreement(); difference == "" && !answered {
			difference = "not all nodes answer"
		}
		before := agreed
		agreed = n.members[0].status.HeadHash
		return difference == "" && agreed == before && agreed == n.best().Hash
	})
	return difference
}

// summarise waits for the nodes to agree, reads their chain, and stops them.
func (n *Network) summarise(ctx context.Context, patience time.Duration) (*Summary, error) {
	s := &Summary{Disagreement: n.awaitAgreement(ctx, patience)}
	s.Converged = s.Disagreement == ""

	n.mu.Lock()
	for _, m := range n.members {
		last := m.status
		if m.silent && last.HeadHash != m.head.Hash {
			// Its last answer is of an earlier block than it has reported.
			last.Height, last.HeadHash, last.StateRoot, last.CacheDigest = m.head.Number, m.head.Hash, common.Hash{}, common.Hash{}
		}
		s.Nodes = append(s.Nodes, NodeSummary{
			Name: m.name, Role: m.kind.role(), Height: last.Height,
			HeadHash: last.HeadHash, StateRoot: last.StateRoot, CacheDigest: last.CacheDigest,
			MemoryBytes: last.MemoryBytes, DiskBytes: last.DiskBytes, Lag: n.distance(m),
		})
	}
	n.mu.Unlock()
	height, chain, err := n.readChain(ctx)
	if err != nil {
		return nil, err
	}
	s.Height = height
	// Only a node that has stopped is sure to have reported all its blocks.
	if err := n.stopNodes(); err != nil {
		return nil, err
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	s.ForkCounts, s.Transactions, s.Acknowledged, s.Supply = n.tree.forks, chain.transactions, n.acknowledged, n.supply
	for i, m := range n.members {
		s.Nodes[i].Totals, s.Nodes[i].Delay = m.totals, delayOf(m.delays[wholeRun])
		s.Reorgs += m.totals.Reorgs
	}
	if fork := n.genesis.Fork; fork != nil {
		s.ForkBlock = new(fork.Parent.Number.Uint64())
	}
	if n.replayed != nil {
		s.ReplaySummary = n.replayed.summary(chain)
	}
	if n.config.Chaos {
		s.ChaosSummary = &ChaosSummary{Seed: n.config.Seed, Faults: len(n.faults), FaultLog: append([]Fault{}, n.faults...)}
		s.Lost, s.Repeated = chain.broken()
	}
	return s, nil
}

// Err returns the checks that the run failed.
func (s *Summary) Err() error {
	var failures []error
	if !s.Converged {
		failures = append(failures, errors.New("the nodes do not agree: "+s.Disagreement))
	}
	if s.ChaosSummary != nil && len(s.Lost) > 0 {
		failures = append(failures, fmt.Errorf("the chain lacks %s, such as %v", report.CountOf(len(s.Lost), "acknowledged transaction"), s.Lost[0]))
	}
	if s.ChaosSummary != nil && len(s.Repeated) > 0 {
		failures = append(failures, fmt.Errorf("the chain repeats %s, such as %v", report.CountOf(len(s.Repeated), "transaction"), s.Repeated[0]))
	}
	return errors.Join(failures...)
}

// WriteText writes the summary for a terminal.
func (s *Summary) WriteText(w io.Writer) error {
	table := report.Table{Columns: []string{"node", "head", "state root", "cache digest", "hit rate", "witnesses", "validation", "delay p50", "p99", "memory"}}
	for _, node := range s.Nodes {
		digest, witnesses, validation := short(node.CacheDigest), report.Bytes(node.WitnessBytes), report.Missing
		switch node.Role {
		case protocol.Stateless:
			digest = report.Missing
		case protocol.Producer, protocol.Provider:
			witnesses = report.Missing
		}
		if node.Blocks > 0 {
			validation = report.Seconds(node.ValidationSeconds / float64(node.Blocks))
		}
		median, tail := report.Missing, report.Missing
		if node.Delay.Blocks > 0 {
			median, tail = report.Seconds(node.Delay.P50), report.Seconds(node.Delay.P99)
		}
		table.Add(node.Name, short(node.HeadHash), short(node.StateRoot), digest,
			share(node.Hits, node.Accesses), witnesses, validation, median, tail, report.Bytes(node.MemoryBytes))
	}
	fmt.Fprintln(w)
	if err := table.WriteText(w); err != nil {
		return err
	}
	verdict := "All nodes agree"
	if !s.Converged {
		verdict = "The nodes DISAGREE"
	}
	_, err := fmt.Fprintf(w, "\n%s at height %d. Transactions: %s. Forks: %d (%d by the lottery, %d by late blocks). Reorganisations: %d.\n",
		verdict, s.Height, report.Count(s.Transactions), s.Forks, s.LotteryForks, s.LateForks, s.Reorgs)
	for _, node := range s.Nodes {
		if node.Lag != nil {
			_, err = fmt.Fprintf(w, "%s. Its figures leave those blocks out.\n", node.Lag.Text)
		}
	}
	if s.WitnessedTransactions > 0 {
		_, err = fmt.Fprintf(w, "Transactions' witnesses: %s, against %s with no cache. Bare: %s of %s.\n",
			report.Bytes(s.TransactionWitnessBytes), report.Bytes(s.StatelessTransactionWitnessBytes),
			report.Count(s.BareTransactions), report.Count(s.WitnessedTransactions))
	}
	if s.BuiltTransactions > 0 {
		_, err = fmt.Fprintf(w, "Shallow producers' requests to providers: %s, for %s of their %s.\n",
			report.Count(s.ProviderRequests), report.Count(s.AssistedTransactions), report.CountOf(int(s.BuiltTransactions), "transaction"))
	}
	if r := s.ReplaySummary; r != nil {
		_, err = fmt.Fprintf(w, "Replayed %s of the upstream. Their transactions: %s included, %s that no longer apply, %s waiting.\n",
			report.CountOf(r.Blocks, "block"), report.Count(r.Included), report.Count(r.Inapplicable), report.Count(r.Waiting))
	}
	if s.ChaosSummary != nil {
		_, err = fmt.Fprintf(w, "Faults: %d, of seed %d. Acknowledged transactions: %s, of which %d lost and %d repeated.\n",
			s.Faults, s.Seed, report.Count(s.Acknowledged), len(s.Lost), len(s.Repeated))
	}
	return err
}

func short(hash common.Hash) string { return hash.Hex()[:10] }
