package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/spool"
)

// Open restores a checkpoint and validates the stored blocks after it again, so
// nothing on the disk is taken on trust. If a checkpoint is damaged it uses
// another; if a block is, the chain ends before it, and peers supply the rest.
func Open(ctx context.Context, config Config) (*Ledger, error) {
	l := &Ledger{config: config, due: make(chan dueCheckpoint, 1), branches: make(map[*Branch]bool)}
	if err := config.Store.Init(config.Genesis); err != nil {
		return nil, err
	}
	if err := l.refill(ctx); err != nil {
		return nil, err
	}
	anchor, err := l.anchor()
	if err != nil {
		return nil, err
	}
	tree := chain.New(anchor, config.Retain)
	var move store.Move
	var stopped error
	if origin := l.storedOrigin(); refOf(anchor) == l.genesisRef() && origin != l.genesisRef() {
		stopped = fmt.Errorf("no checkpoint is left of the caches that began at block %d", origin.Number)
		move.Takeover = config.Store.NewTakeover(store.Start{Origin: l.genesisRef()})
	} else {
		stopped = l.replay(ctx, tree)
	}
	if err := errors.Join(ctx.Err(), config.Store.Err()); err != nil {
		return nil, err
	}
	if head, stored := refOf(tree.Head()), config.Store.Head(); head != stored {
		config.Log.Warn("Going back to the last block that can be validated", "from", stored.Number, "to", head.Number, "err", stopped)
	}
	if _, err := l.moveHead(tree, move); err != nil {
		return nil, err
	}
	l.publish(tree, l.storedOrigin())
	return l, nil
}

// refill executes the stored blocks that the full state has lost. It leaves a block that
// it cannot read to replay.
func (l *Ledger) refill(ctx context.Context) error {
	s, full := l.config.Store, l.config.Full
	if full == nil {
		return nil
	}
	head := s.Head()
	last, found := head, true
	for found && last.Number > s.First() && !full.Has(last) {
		last, found = s.Canonical(last.Number - 1)
	}
	if !found || last == head {
		return nil
	}
	l.config.Log.Warn("Executing the stored blocks that the full state lacks", "from", last.Number+1, "to", head.Number)
	for number := last.Number + 1; number <= head.Number; number++ {
		ref, _ := s.Canonical(number)
		block := s.Block(ref)
		if block == nil || ctx.Err() != nil {
			break
		}
		if err := full.Insert(ctx, block); err != nil {
			return fmt.Errorf("rebuilding the full state: %w", err)
		}
		if err := full.SetHead(ref); err != nil {
			return fmt.Errorf("rebuilding the full state: %w", err)
		}
	}
	return errors.Join(ctx.Err(), s.Err())
}

// anchor prefers the newest checkpoint that is old enough for the replay to
// bring back every retained cache.
func (l *Ledger) anchor() (*chain.State, error) {
	s := l.config.Store
	for _, ref := range s.Checkpoints() {
		if damage := s.CheckSnapshot(ref); damage != nil {
			if err := l.passOver(ref, damage); err != nil {
				return nil, err
			}
		}
	}
	checkpoints := s.Checkpoints()
	young := 0
	for young < len(checkpoints) && s.Head().Number-checkpoints[young].Number < uint64(l.config.Retain) {
		young++
	}
	slices.Reverse(checkpoints[:young])
	for _, ref := range slices.Concat(checkpoints[young:], checkpoints[:young]) {
		state, err := l.load(ref)
		if err == nil {
			return state, nil
		}
		if err := l.passOver(ref, err); err != nil {
			return nil, err
		}
	}
	return l.load(l.genesisRef())
}

// passOver drops a checkpoint, unless the store has failed.
func (l *Ledger) passOver(ref blockid.Ref, reason error) error {
	if err := l.config.Store.Err(); err != nil {
		return err
	}
	l.config.Log.Warn("Passing over a checkpoint that cannot be used", "block", ref.Number, "err", reason)
	return l.dropCheckpoint(ref)
}

// replay extends the tree along the stored chain, and returns what stopped it.
func (l *Ledger) replay(ctx context.Context, tree *chain.Chain) error {
	s := l.config.Store
	for parent := tree.Head(); refOf(parent) != s.Head(); parent = tree.Head() {
		gcpace.Collect()
		sealed, found := s.Next(refOf(parent))
		if !found {
			return errors.New("the next block is not stored")
		}
		ref := blockid.Of(sealed.Header)
		block, err := l.Prepare(&protocol.Block{Sealed: sealed, Body: s.Body(ref), AccessList: s.AccessList(ref)})
		if err == nil && l.config.Full == nil {
			var witness spool.Witness
			if witness, err = l.StoredWitness(ref); err == nil {
				block.UseWitness(Indexed(witness))
			}
		}
		if err != nil {
			return err
		}
		_, result, err := l.validate(ctx, tree, block)
		if err != nil {
			return err
		}
		if result.AccessList != nil && block.AccessList() == nil { // format 2 kept none
			if err := s.PutAccessList(ref, result.AccessList); err != nil {
				return err
			}
		}
		if l.config.Full != nil {
			if err := l.config.Full.Insert(ctx, block.Block); err != nil {
				return err
			}
		}
		if err := tree.Add(result.State); err != nil {
			return err
		}
	}
	return nil
}
