package devnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
)

const (
	viewDepth = 120 // heights
	viewNotes = 50
	// statusAge is how old a View's memory and peer figures may be.
	statusAge     = time.Second
	statusTimeout = 5 * time.Second
)

// View is the network at one moment.
type View struct {
	ChainID          uint64      `json:"chain_id"`
	BlockTimeSeconds float64     `json:"block_time_seconds"`
	Cache            string      `json:"cache"`
	Retain           int         `json:"retain"`
	Height           uint64      `json:"height"`
	Head             common.Hash `json:"head"`            // the best of the nodes' heads
	Links            string      `json:"links,omitempty"` // their limits in words, if they have any
	ForkCounts
	Reorgs       int         `json:"reorgs"`
	Acknowledged int         `json:"acknowledged"`
	Sent         int         `json:"sent_transactions"` // accepted from any client, the load among them
	Delays       []RoleDelay `json:"delays"`
	status.Supply
	Nodes  []NodeView `json:"nodes"`
	Blocks []Block    `json:"blocks"` // recent ones of all branches, lowest first
	Notes  []Note     `json:"notes"`  // oldest first
}

// NodeView is a node at one moment, or when it was last seen.
type NodeView struct {
	Name         string        `json:"name"`
	Role         protocol.Role `json:"role"`
	Produces     bool          `json:"produces"`
	NoProvider   bool          `json:"no_provider"`
	State        NodeState     `json:"state"`
	PID          int           `json:"pid"`
	RPC          string        `json:"rpc"`
	Enode        string        `json:"enode"`
	CutOff       bool          `json:"cut_off"`
	DelaySeconds float64       `json:"delay_seconds"`
	Height       uint64        `json:"height"`
	Head         common.Hash   `json:"head"`
	Peers        int           `json:"peers"`
	CacheEntries int           `json:"cache_entries"`
	MemoryBytes  uint64        `json:"memory_bytes"`
	DiskBytes    uint64        `json:"disk_bytes"`
	Lag          *Lag          `json:"lag,omitempty"` // while it is stuck or far behind
	Totals
}

// Note is something that happened to the network, other than a block.
type Note struct {
	Time time.Time `json:"time"`
	Text string    `json:"text"`
}

// note needs n.mu.
func (n *Network) note(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	n.notes = append(n.notes[max(0, len(n.notes)+1-viewNotes):], Note{time.Now(), text})
	n.screen.note(text)
}

var errSilent = errors.New("no answer in time")

// askNodes refreshes every node's status, and reports whether all answered.
func (n *Network) askNodes(ctx context.Context) bool {
	ctx, cancel := context.WithTimeoutCause(ctx, statusTimeout, errSilent)
	defer cancel()
	var asking sync.WaitGroup
	var answers atomic.Int64
	for _, m := range n.members {
		asking.Go(func() {
			var answer status.Status
			client := n.client(m)
			if client == nil {
				return
			}
			err := client.CallContext(ctx, &answer, "shallow_status")
			n.mu.Lock()
			defer n.mu.Unlock()
			if err == nil {
				answers.Add(1)
				m.status, m.silent = answer, false
			} else if errors.Is(context.Cause(ctx), errSilent) {
				m.silent = true
			}
		})
	}
	asking.Wait()
	return int(answers.Load()) == len(n.members)
}

// best returns the best head that any node has had last. It needs n.mu.
func (n *Network) best() status.Head {
	best := n.members[0].head
	for _, m := range n.members {
		if forkchoice.Better(m.head.Number, m.head.Hash, best.Number, best.Hash) {
			best = m.head
		}
	}
	return best
}

func (n *Network) height() uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.best().Number
}

// View describes the network. Nodes are asked for their status only while somebody looks, or one lags.
func (n *Network) View(ctx context.Context) View {
	n.mu.Lock()
	if time.Since(n.asked) > statusAge {
		n.asked = time.Now()
		n.mu.Unlock()
		ctx, cancel := context.WithTimeout(ctx, statusAge)
		defer cancel()
		n.askNodes(ctx)
		n.mu.Lock()
	}
	defer n.mu.Unlock()
	best := n.best()
	view := View{
		ChainID:          n.genesis.Ethereum.Config.ChainID.Uint64(),
		BlockTimeSeconds: n.config.BlockTime.Seconds(),
		Cache:            describeCache(n.config.Cache),
		Retain:           n.config.Retain,
		Height:           best.Number,
		Head:             best.Hash,
		Links:            n.config.Links.String(),
		ForkCounts:       n.tree.forks,
		Sent:             n.sent,
		Delays:           n.delaysByRole(wholeRun),
		Acknowledged:     n.acknowledged,
		Supply:           n.supply,
		Blocks:           n.recentBlocks(),
		Notes:            append([]Note{}, n.notes...),
	}
	for _, m := range n.members {
		node := m.view()
		node.Lag = n.lag(m)
		view.Nodes = append(view.Nodes, node)
		view.Reorgs += m.totals.Reorgs
	}
	return view
}

func (n *Network) recentBlocks() []Block {
	holders := make(map[common.Hash][]string)
	for _, m := range n.members {
		if m.state == Running && m.kind != statelessKind {
			for _, hash := range m.head.Retained {
				holders[hash] = append(holders[hash], m.name)
			}
		}
	}
	blocks := []Block{}
	for _, b := range n.tree.blocks {
		if b.Number+viewDepth > n.tree.height {
			shown := *b
			shown.CachedBy = append([]string{}, holders[b.Hash]...)
			blocks = append(blocks, shown)
		}
	}
	slices.SortFunc(blocks, func(a, b Block) int { return cmp.Or(cmp.Compare(a.Number, b.Number), a.Hash.Cmp(b.Hash)) })
	return blocks
}

func (m *member) view() NodeView {
	view := NodeView{
		Name:         m.name,
		Role:         m.kind.role(),
		Produces:     m.kind.produces(),
		NoProvider:   m.noProvider,
		State:        m.state,
		RPC:          m.url,
		Enode:        m.enode.URLv4(),
		CutOff:       m.apart,
		DelaySeconds: m.delay.Seconds(),
		Height:       m.head.Number,
		Head:         m.head.Hash,
		DiskBytes:    m.status.DiskBytes,
		Totals:       m.totals,
	}
	if m.state == Running {
		view.PID = m.process.cmd.Process.Pid
		view.Peers, view.CacheEntries, view.MemoryBytes = m.status.Peers, m.status.CacheEntries, m.status.MemoryBytes
	}
	return view
}
