package node

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/lightclient"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/upstream"
)

// openLightClient asks nobody yet, and does not touch the data directory.
func openLightClient(n *Node) (*lightclient.Client, error) {
	config := n.config
	chain, err := lightclient.Chain(config.Genesis.Ethereum.Config.ChainID)
	if err != nil {
		return nil, fmt.Errorf("--beacon-api: %w", err)
	}
	client, err := upstream.New(config.Real.BeaconAPIs...)
	if err != nil {
		return nil, fmt.Errorf("--beacon-api: %w", err)
	}
	n.closers = append(n.closers, func() error { client.Close(); return nil })
	return lightclient.New(lightclient.Config{
		Chain: chain, Checkpoint: config.Real.BeaconCheckpoint, Nodes: upstream.NewBeacon(client),
		File: store.BeaconFileIn(config.Datadir), Log: config.Log,
	}), nil
}

// signedChoice takes the finalized block as the safe one too: no update proves a justified block.
func (r *realNetwork) signedChoice() follow.Choice {
	view := r.light.View()
	return follow.Choice{Head: view.Head, Safe: view.Finalized, Finalized: view.Finalized}
}

func (r *realNetwork) lightClientDoubts() (doubts []doubt) {
	view := r.light.View()
	if view.Head == (common.Hash{}) {
		return []doubt{{"the light client has verified no head yet", view.Err}}
	}
	if view.Err != nil {
		doubts = append(doubts, doubt{"no beacon node gives a signed head", view.Err})
	}
	if verdict := r.ledger.Invalid(view.Head); verdict != nil {
		doubts = append(doubts, doubt{"the head that the sync committee has signed is invalid", verdict})
	}
	return doubts
}
