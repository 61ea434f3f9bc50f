// Package lightclient finds the head of a beacon chain from its sync committees'
// signatures, and trusts no beacon node.
//
// A sync committee is 512 validators who sign each head for a period of 8,192 slots.
// A checkpoint, which is the root of a beacon block, proves the committee of its period:
//
//	checkpoint ─► committee ─► committee ─► … ─► committee ─► head, finalized block
//	       bootstrap      update        update           optimistic and finality update
//
// Proofs and signatures are checked by go-ethereum's beacon/light. The result is
// hashes of execution blocks, which it is for the node to fetch and validate.
package lightclient

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/beacon/light"
	"github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/beacon/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/ethdb/memorydb"
	execution "github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/upstream"
)

const (
	slotSeconds = 12
	// Polls are pollInterval apart, and after failures up to maxPause.
	pollInterval = time.Second
	maxPause     = 4 * time.Second
	// A head is signed in the slot after its own, and replaced in the one after that.
	// So one that is older than overdue is late.
	overdue = 30 * time.Second
	// recheck is how often, while the head or finality is late, the next beacon node gets
	// its turn, and finality is asked for without a new head.
	recheck = 5 * time.Second
)

// Chain returns the parameters of the beacon chain that has an execution chain.
func Chain(id *big.Int) (*params.ChainConfig, error) {
	switch {
	case id.Cmp(execution.MainnetChainConfig.ChainID) == 0:
		return params.MainnetLightConfig, nil
	case id.Cmp(execution.SepoliaChainConfig.ChainID) == 0:
		return params.SepoliaLightConfig, nil
	case id.Cmp(execution.HoodiChainConfig.ChainID) == 0:
		return params.HoodiLightConfig, nil
	}
	return nil, fmt.Errorf("the light client knows the beacon chains of mainnet, Sepolia and Hoodi, and none for chain id %d", id)
}

// Config is what a light client works with.
type Config struct {
	Chain      *params.ChainConfig
	Checkpoint common.Hash // the user's, or zero for the chain's built-in one
	Nodes      upstream.Beacon
	File       store.BeaconFile
	Log        *slog.Logger
}

// View is what a light client has verified.
type View struct {
	// Head and Finalized are hashes of execution blocks. Each is zero until it is known.
	Head, Finalized common.Hash
	// Err is why the last poll failed. It is nil all the same while the head is not late.
	Err error
}

// Client is a light client. Run owns its state, and View is for any goroutine.
type Client struct {
	config Config
	view   atomic.Pointer[View]

	committees *light.CommitteeChain
	tracker    *light.HeadTracker
	roots      map[uint64]common.Hash // of the committees, by period; empty before the bootstrap
	// settled is the last period whose committee is final or has signed a head. A later
	// one may be of an abandoned branch, and is asked for again.
	settled uint64
	kept    store.Beacon

	head      types.OptimisticUpdate
	finalized types.HeaderWithExecProof

	rotated, finalityAsked time.Time
	finalityFails          bool
}

// New returns a client that does nothing before Run.
func New(config Config) *Client {
	const enforceTime = true
	c := &Client{config: config, roots: make(map[uint64]common.Hash)}
	c.committees = light.NewCommitteeChain(memorydb.New(), config.Chain, params.SyncCommitteeSupermajority, enforceTime)
	c.tracker = light.NewHeadTracker(c.committees, params.SyncCommitteeSupermajority, nil)
	c.view.Store(new(View))
	return c
}

// View returns the state of things after the last poll.
func (c *Client) View() View { return *c.view.Load() }

// Run polls the beacon nodes until ctx ends.
func (c *Client) Run(ctx context.Context) {
	c.load()
	for pause := pollInterval; ; {
		if c.poll(ctx) == nil {
			pause = pollInterval
		} else {
			pause = min(2*pause, maxPause)
		}
		select {
		case <-time.After(max(pause, c.quietTime())):
		case <-ctx.Done():
			return
		}
	}
}

// quietTime returns how long there can be no news. A head's signature comes in a
// block, so after that of the present slot there is none until the next has spread.
func (c *Client) quietTime() time.Duration {
	if slot := c.slotAt(time.Now()); slot == c.head.SignatureSlot {
		return time.Until(c.timeOf(slot+1)) + pollInterval
	}
	return 0
}

func (c *Client) poll(ctx context.Context) (err error) {
	if len(c.roots) == 0 {
		if err := c.bootstrap(ctx); err != nil {
			c.publish(err)
			return err
		}
		c.rotated = time.Now()
	}
	// A beacon node may be stuck, or lag, and still answer well.
	if !c.current() && time.Since(c.rotated) >= recheck {
		c.config.Nodes.Rotate()
		c.rotated = time.Now()
	}
	moved, err := c.pollHead(ctx)
	if errors.Is(err, errBehind) && c.View().Head != (common.Hash{}) {
		err = nil
	}
	if c.publish(err); err == nil && !c.current() && (moved || time.Since(c.finalityAsked) >= recheck) {
		c.askFinality(ctx)
	}
	return err
}

// askFinality only logs a failure, since a head needs no finality.
func (c *Client) askFinality(ctx context.Context) {
	err := c.pollFinality(ctx)
	if err != nil && !c.finalityFails && ctx.Err() == nil {
		c.config.Log.Warn("Cannot learn the finalized block; will keep trying", "err", err)
	}
	c.finalityAsked, c.finalityFails = time.Now(), err != nil
	c.publish(nil)
}

func (c *Client) publish(err error) {
	view := View{Head: c.head.Attested.BlockHash()}
	// The two may come from different beacon nodes, of which one is far ahead.
	if c.finalized.Slot <= c.head.Attested.Slot {
		view.Finalized = c.finalized.BlockHash()
	}
	if c.late() {
		view.Err = err
	}
	c.view.Store(&view)
}

func (c *Client) late() bool { return time.Since(c.timeOf(c.head.Attested.Slot)) > overdue }

// current reports whether the head is on time, and finality as close to it as it gets:
// at the start of the epoch two before, or at the last block before that.
func (c *Client) current() bool {
	return !c.late() && c.finalized.Slot+3*params.EpochLength > c.head.Attested.Epoch()*params.EpochLength
}

func (c *Client) timeOf(slot uint64) time.Time {
	return time.Unix(int64(c.config.Chain.GenesisTime+slot*slotSeconds), 0)
}

func (c *Client) slotAt(t time.Time) uint64 {
	return uint64(max(0, t.Unix()-int64(c.config.Chain.GenesisTime))) / slotSeconds
}
