package devnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethclient"

	"github.com/shallownode/shallownode/internal/devnet/load"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// ReplaySummary is what --fork-replay adds to a summary. It counts this run.
type ReplaySummary struct {
	// Blocks counts the upstream's blocks of which all transactions were offered.
	Blocks   int `json:"replayed_blocks"`
	Included int `json:"replayed_transactions"`
	// Inapplicable counts those that the fork refused, and Waiting those that it took
	// and has not included.
	Inapplicable int `json:"inapplicable_transactions"`
	Waiting      int `json:"waiting_transactions"`
}

const bookmarkVersion = 1

// bookmark is the file that tells a resumed replay where to go on.
type bookmark struct {
	Version int    `json:"version"`
	Next    uint64 `json:"next"`
}

// replayed is how far a replay has come.
type replayed struct {
	first uint64 // of the upstream's blocks, in this run
	ReplaySummary
}

func openReplay(dir *datadir, g *genesis.Genesis) (*replayed, error) {
	text, err := os.ReadFile(dir.replay())
	if errors.Is(err, fs.ErrNotExist) {
		return &replayed{first: g.Ethereum.Number}, nil
	}
	var mark bookmark
	if err == nil && (json.Unmarshal(text, &mark) != nil || mark.Version != bookmarkVersion) {
		err = fmt.Errorf("%s is not a replay's bookmark of version %d: without it, the replay starts from the beginning", dir.replay(), bookmarkVersion)
	}
	return &replayed{first: mark.Next}, err
}

func (r *replayed) summary(chain *ledger) *ReplaySummary {
	s := r.ReplaySummary
	waiting, _ := chain.broken()
	s.Included, s.Waiting = len(chain.promised)-len(waiting), len(waiting)
	return &s
}

// runReplay sends the upstream's following blocks through the first provider, until ctx ends.
func (n *Network) runReplay(ctx context.Context) {
	provider := n.members[slices.IndexFunc(n.members, func(m *member) bool { return m.kind == providerKind })]
	load.Replay{
		Signer: types.LatestSigner(n.genesis.Ethereum.Config), Upstream: n.upstream, First: n.replayed.first,
		Node: func() *ethclient.Client {
			if client := n.client(provider); client != nil {
				return ethclient.NewClient(client)
			}
			return nil
		},
		Acknowledged: n.acknowledge,
		Done:         n.noteReplayed,
		Waits:        func(reason string) { n.change(func() { n.note("the replay waits %s", reason) }) },
	}.Run(ctx)
}

func (n *Network) noteReplayed(block uint64, transactions, inapplicable int) {
	text, _ := json.Marshal(bookmark{bookmarkVersion, block + 1}) // numbers always encode
	err := atomicfile.WriteFile(n.dir.replay(), text, 0o644)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.replayed.Blocks++
	n.replayed.Inapplicable += inapplicable
	if transactions > 0 {
		n.note("replayed the upstream's block %d: %s, of which %d no longer apply", block, report.CountOf(transactions, "transaction"), inapplicable)
	}
	if err != nil {
		n.note("a resumed replay will not know how far this one has come: %v", err)
	}
}
