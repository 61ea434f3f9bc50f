package lightclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"time"

	"github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/beacon/types"
)

// updatesAtOnce is the number of committees in one request. Each takes 60 kB.
const updatesAtOnce = 8

// errBehind is no lie: the beacon node may only be slow.
var errBehind = errors.New("the beacon node is behind")

// pollHead gets the newest signed head.
func (c *Client) pollHead(ctx context.Context) (moved bool, err error) {
	err = c.config.Nodes.LightClient(ctx, "optimistic_update", nil, decoded(func(m *message) error {
		update, err := m.optimisticUpdate()
		if err != nil {
			return err
		}
		if err := c.prepare(ctx, m.signed(), max(c.kept.HeadSlot, c.kept.Slot)); err != nil {
			return err
		}
		if moved, err = c.tracker.ValidateOptimistic(update); moved {
			c.settled = max(c.settled, types.SyncPeriod(update.SignatureSlot))
			c.kept.HeadSlot = update.Attested.Slot
			c.save() // before the node can move, so that no restart takes it back
			c.head = update
		}
		return err
	}))
	return moved, err
}

// pollFinality gets the newest finalized block.
func (c *Client) pollFinality(ctx context.Context) error {
	return c.config.Nodes.LightClient(ctx, "finality_update", nil, decoded(func(m *message) error {
		update, err := m.finalityUpdate()
		if err != nil {
			return err
		}
		if err := c.prepare(ctx, m.signed(), c.kept.Slot); err != nil {
			return err
		}
		newer, err := c.tracker.ValidateFinality(update)
		if newer && update.Finalized.Slot >= c.finalized.Slot {
			c.finalized = update.Finalized
			c.onFinalized(update.Finalized.Header)
		}
		return err
	}))
}

// prepare makes the checks of a signed header that go-ethereum leaves out or does
// not explain, and gets the committee that is said to have signed it.
func (c *Client) prepare(ctx context.Context, signed types.SignedHeader, earliest uint64) error {
	slot, signers := signed.Header.Slot, signed.Signature.SignerCount()
	switch {
	case signers < params.SyncCommitteeSupermajority:
		return fmt.Errorf("slot %d has %d signers, and needs %d", slot, signers, params.SyncCommitteeSupermajority)
	// The signature's slot picks the committee. Without this, any past one could sign today's head.
	case signed.SignatureSlot <= slot:
		return fmt.Errorf("slot %d is said to be signed in slot %d", slot, signed.SignatureSlot)
	case slot > c.slotAt(time.Now()):
		return fmt.Errorf("slot %d has not begun by this machine's clock", slot)
	case slot < earliest:
		return fmt.Errorf("%w: it is at slot %d, and slot %d is known", errBehind, slot, earliest)
	}
	return c.reach(ctx, types.SyncPeriod(signed.SignatureSlot))
}

// reach gets the committees up to that of a period. Each signs the next.
func (c *Client) reach(ctx context.Context, period uint64) error {
	for at := c.settled; at < period; {
		query := url.Values{"start_period": {strconv.FormatUint(at, 10)}, "count": {strconv.FormatUint(min(period-at, updatesAtOnce), 10)}}
		err := c.config.Nodes.LightClient(ctx, "updates", query, decoded(func(answer *[]json.RawMessage) error {
			// An answer may have fewer updates than were asked for, or others too.
			from := at
			next := decoded(func(m *message) (err error) {
				if m.Data.Attested.Beacon.SyncPeriod() == at && at < period {
					if err = c.insert(m); err == nil {
						at++
					}
				}
				return err
			})
			for _, update := range *answer {
				if err := next(update); err != nil {
					return fmt.Errorf("period %d: %w", at, err)
				}
			}
			if at == from {
				return fmt.Errorf("there is none for period %d", at)
			}
			return nil
		}))
		if err != nil {
			return err
		}
	}
	return nil
}

// insert adds the committee that follows an update's period.
func (c *Client) insert(m *message) error {
	update := m.committeeUpdate()
	next := update.AttestedHeader.Header.SyncPeriod() + 1
	if next == types.SyncPeriod(c.kept.Slot) && update.NextSyncCommitteeRoot != c.kept.Committee {
		return errors.New("it does not lead to the stored checkpoint's committee")
	}
	if err := update.Validate(c.config.Chain); err != nil {
		return err
	}
	if err := c.committees.InsertUpdate(update, &m.Data.Next); err != nil {
		return err
	}
	c.roots[next] = update.NextSyncCommitteeRoot
	if update.FinalizedHeader != nil && next == c.settled+1 {
		c.settled = next
	}
	return nil
}
