package devnet

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
)

const (
	// ViewDepth is the usual depth of a View, in heights.
	ViewDepth = 120
	viewNotes = 50
)

// View is the network at one moment.
type View struct {
	ChainID          uint64       `json:"chain_id"`
	BlockTimeSeconds float64      `json:"block_time_seconds"`
	Cache            string       `json:"cache"`
	Retain           int          `json:"retain"`
	Height           uint64       `json:"height"`
	Head             common.Hash  `json:"head"`            // the best head of the nodes that are alive
	Links            string       `json:"links,omitempty"` // their limits in words, if they have any
	Forked           *ForkedBlock `json:"forked_block,omitempty"`
	ForkCounts
	Reorgs       int         `json:"reorgs"`
	Acknowledged int         `json:"acknowledged"`
	Sent         int         `json:"sent_transactions"` // accepted from any client, the load among them
	Delays       []RoleDelay `json:"delays"`
	status.Supply
	Nodes  []NodeView `json:"nodes"`
	Blocks []Block    `json:"blocks"` // recent ones of all branches, lowest first
	Notes  []Note     `json:"notes"`  // oldest first
	// Oldest is the lowest height that a deeper View has blocks of; 0 before the first block.
	Oldest uint64 `json:"oldest_height"`
}

// ForkedBlock is the block of a live chain that the network goes on from.
type ForkedBlock struct {
	ChainID uint64      `json:"chain_id"`
	Number  uint64      `json:"number"`
	Hash    common.Hash `json:"hash"`
}

// NodeView is a node at one moment, or when it was last seen.
type NodeView struct {
	Name         string        `json:"name"`
	Role         protocol.Role `json:"role"`
	Produces     bool          `json:"produces"`
	NoProvider   bool          `json:"no_provider"`
	State        NodeState     `json:"state"`
	Silent       bool          `json:"silent"` // its process runs, but does not answer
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
	Time   time.Time `json:"time"`
	Height uint64    `json:"height"` // the network's at that time
	Text   string    `json:"text"`
}

// note needs n.mu.
func (n *Network) note(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	n.notes = append(n.notes[max(0, len(n.notes)+1-viewNotes):], Note{time.Now(), n.bestAlive().Number, text})
	n.screen.note(text)
}

// best returns the best head that any node has had last. It needs n.mu.
func (n *Network) best() status.Head { return bestOf(n.members) }

// bestAlive is best without the nodes that are down or silent, whose blocks the
// others may never get. If that leaves none, it is best. It needs n.mu.
func (n *Network) bestAlive() status.Head {
	if alive := n.alive(); len(alive) > 0 {
		return bestOf(alive)
	}
	return n.best()
}

func bestOf(members []*member) status.Head {
	best := members[0].head
	for _, m := range members {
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

// View describes the network, with the blocks of as many heights back from its head as
// depth says, and any above that.
func (n *Network) View(ctx context.Context, depth uint64) View {
	n.refreshStatus(ctx)
	n.mu.Lock()
	defer n.mu.Unlock()
	best := n.bestAlive()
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
		Notes:            append([]Note{}, n.notes...),
	}
	view.Blocks, view.Oldest = n.recentBlocks(best.Number, depth)
	if fork := n.genesis.Fork; fork != nil {
		view.Forked = &ForkedBlock{fork.ChainID, fork.Parent.Number.Uint64(), fork.Parent.Hash()}
	}
	for _, m := range n.members {
		node := m.view()
		node.Lag = n.lag(m)
		view.Nodes = append(view.Nodes, node)
		view.Reorgs += m.totals.Reorgs
	}
	return view
}

func (n *Network) recentBlocks(height, depth uint64) (blocks []Block, oldest uint64) {
	holders := make(map[common.Hash][]string)
	for _, m := range n.members {
		if m.state == Running && m.kind != statelessKind {
			for _, hash := range m.head.Retained {
				holders[hash] = append(holders[hash], m.name)
			}
		}
	}
	blocks, oldest = []Block{}, n.tree.height
	for _, b := range n.tree.blocks {
		oldest = min(oldest, b.Number)
		if b.Number+min(depth, treeDepth) > height {
			shown := *b
			shown.CachedBy = append([]string{}, holders[b.Hash]...)
			blocks = append(blocks, shown)
		}
	}
	slices.SortFunc(blocks, func(a, b Block) int { return cmp.Or(cmp.Compare(a.Number, b.Number), a.Hash.Cmp(b.Hash)) })
	return blocks, oldest
}

func (m *member) view() NodeView {
	view := NodeView{
		Name:         m.name,
		Role:         m.kind.role(),
		Produces:     m.kind.produces(),
		NoProvider:   m.noProvider,
		State:        m.state,
		Silent:       m.silent,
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
