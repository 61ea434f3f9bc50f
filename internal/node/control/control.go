// Package control is the channel between a node and the process that started
// it: lines of JSON on the node's standard input and output, so that no port
// exposes it. The node stops when its input ends, and so never outlives its parent.
package control

import (
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/status"
)

// Orders are a line of a node's input. Each line replaces the last in full. A
// controlled node neither talks to peers nor produces before the first.
type Orders struct {
	// Peers are the nodes to stay connected to.
	Peers []*enode.Node `json:"peers,omitempty"`
	// Cut are the nodes to drop and refuse: the other side of a partition.
	Cut []enode.ID `json:"cut,omitempty"`
	// Delay holds back every message that the node sends.
	Delay time.Duration `json:"delay_ns,omitempty"`
	// Paused keeps a producer from producing.
	Paused bool `json:"paused,omitempty"`
	// StopAt is the last height that a producer produces; 0 sets no limit.
	StopAt uint64 `json:"stop_at,omitempty"`
}

// Event is a line of a node's output. One field is set.
type Event struct {
	// Ready is the first event.
	Ready *Ready `json:"ready,omitempty"`
	// Block follows each block that the node validates or produces, on any branch.
	Block *status.Block `json:"block,omitempty"`
	// Head follows Ready and each change of the block tree.
	Head *status.Head `json:"head,omitempty"`
	// Supply follows Head, and holds what the node has counted since the last.
	Supply *status.Supply `json:"supply,omitempty"`
	// Sent follows each transaction that the node accepts from a client.
	Sent bool `json:"sent,omitempty"`
	// NoProvider follows when a shallow producer loses its last provider, or regains one.
	NoProvider *bool `json:"no_provider,omitempty"`
	// Notice is what a fork's provider has to tell the user: of a search, or of its upstream.
	Notice string `json:"notice,omitempty"`
}

// Ready says where a node listens.
type Ready struct {
	Enode *enode.Node `json:"enode"`
	RPC   string      `json:"rpc"`
}
