package lightclient

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/beacon/types"
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/store"
)

// oldCheckpoint is about mainnet's weak subjectivity period. After it, the members of
// a checkpoint's committee may have withdrawn their stake, and have nothing to lose.
const oldCheckpoint = 14 * 24 * time.Hour

// load reads the last run's checkpoint. It stands unless the user gives one from
// which it does not descend, so a service's flag can stay as it is for years.
func (c *Client) load() {
	var err error
	if c.kept, err = c.config.File.Read(); err != nil {
		c.config.Log.Warn("Ignoring the stored beacon checkpoint", "err", err)
	}
	if given := c.config.Checkpoint; given != (common.Hash{}) && given != c.kept.Given {
		c.kept = store.Beacon{Given: given, HeadSlot: c.kept.HeadSlot}
	}
}

// bootstrap gets the first committee: that of the stored checkpoint, or else that of
// the given or built-in one. Withholding the first gains a beacon node nothing, since
// the way from an older one must lead through the stored committee.
func (c *Client) bootstrap(ctx context.Context) error {
	fallback := cmp.Or(c.config.Checkpoint, c.config.Chain.Checkpoint)
	best := cmp.Or(c.kept.Checkpoint, fallback)
	if err := c.bootstrapFrom(ctx, best); err != nil && (best == fallback || c.bootstrapFrom(ctx, fallback) != nil) {
		return fmt.Errorf("cannot start from checkpoint %s (if no beacon node has it, give a recent one with --beacon-checkpoint): %w", best, err)
	}
	if began := c.timeOf(c.kept.Slot); time.Since(began) > oldCheckpoint {
		c.config.Log.Warn("The beacon checkpoint is old, and its signers may have nothing at stake any more: give a recent one with --beacon-checkpoint",
			"checkpoint", c.kept.Checkpoint.Hex(), "date", began.UTC().Format(time.DateOnly))
	}
	return nil
}

func (c *Client) bootstrapFrom(ctx context.Context, checkpoint common.Hash) error {
	return c.config.Nodes.LightClient(ctx, "bootstrap/"+checkpoint.Hex(), nil, decoded(func(m *message) error {
		data := m.bootstrap()
		if root := data.Header.Hash(); root != checkpoint {
			return fmt.Errorf("the answer is for block %s", root)
		}
		if err := c.committees.CheckpointInit(data); err != nil {
			return fmt.Errorf("the sync committee is not proven: %w", err)
		}
		c.settled = data.Header.SyncPeriod()
		c.roots[c.settled] = data.CommitteeRoot
		c.config.Log.Info("The light client starts", "checkpoint", checkpoint.Hex(), "slot", data.Header.Slot)
		if c.kept.Checkpoint == (common.Hash{}) || data.Header.Slot > c.kept.Slot {
			c.keep(data.Header)
		}
		return nil
	}))
}

// onFinalized keeps a newer block as the checkpoint, if it begins an epoch. Beacon
// nodes need not have a bootstrap for any other.
func (c *Client) onFinalized(block types.Header) {
	if block.Slot > c.kept.Slot && block.Slot%params.EpochLength == 0 {
		c.keep(block)
	}
}

func (c *Client) keep(block types.Header) {
	c.kept.Checkpoint, c.kept.Slot, c.kept.Committee = block.Hash(), block.Slot, c.roots[block.SyncPeriod()]
	c.save()
}

func (c *Client) save() {
	if err := c.config.File.Write(c.kept); err != nil {
		c.config.Log.Warn("Cannot store the beacon checkpoint", "err", err)
	}
}
