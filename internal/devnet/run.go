package devnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// agreePatience is how long nodes get to agree once nothing keeps them from it.
	agreePatience = time.Minute
	// partingPatience is the same when the user has asked to stop.
	partingPatience = 3 * time.Second
	// calmBlocks is the number of blocks at the end of a chaos run that have no
	// faults and no load, so that what waits in the pools gets into the chain.
	calmBlocks = 10
	// stallSlots, times the number of producers, is longer than chance keeps even one of them waiting.
	stallSlots = 50
)

// Run shows the first screen and then a line a block on out, while the network
// runs under its load.
//
// A network without a last height runs until ctx ends, and has no summary.
// Otherwise Run stops the nodes once they agree on the last block, or have had
// their time; the summary's Err says which.
func (n *Network) Run(ctx context.Context, out *Spool) (*Summary, error) {
	first, last := n.height(), n.config.Blocks
	if genesis := n.genesis.Ethereum.Number; last > 0 && last <= genesis {
		last += genesis
	}
	if n.config.Chaos && last == 0 {
		last = first + chaosBlocks
	}
	n.change(func() {
		n.screen = newScreen(out)
		n.screen.welcome(n)
	})
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, done := context.WithCancel(ctx)
	defer done()
	watcher.Go(func() { n.watchLags(ctx) })
	if last == 0 {
		n.change(func() { n.paused = false })
		n.runLoad(ctx)
		<-ctx.Done()
		return nil, nil
	}

	// A crash is a fault of ours, which a restart at the end must not cover up.
	ctx, fail := context.WithCancelCause(ctx)
	var alarm sync.WaitGroup
	defer alarm.Wait()
	defer fail(nil)
	alarm.Go(func() {
		select {
		case err := <-n.crashes:
			fail(err)
		case <-ctx.Done():
		}
	})
	summary, err := n.runTo(ctx, first, last)
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errCrashed):
		return nil, cause
	case cause != nil:
		return nil, fmt.Errorf("interrupted at height %d of %d", n.height(), last)
	}
	return summary, err
}

// Finish stops a network that has no last height, and says where it stood.
func (n *Network) Finish(ctx context.Context) (*Summary, error) {
	n.change(func() { n.paused = true })
	return n.summarise(ctx, partingPatience)
}

func (n *Network) runTo(ctx context.Context, first, last uint64) (*Summary, error) {
	calm := last
	if n.config.Chaos && last > first {
		calm -= min(calmBlocks, (last-first)/2)
	}
	if calm > first {
		if err := n.runBusy(ctx, calm); err != nil {
			return nil, err
		}
	}
	if err := n.mend(ctx); err != nil {
		return nil, err
	}
	if calm < last {
		n.change(func() { n.note("all faults and the load have ended") })
		n.awaitAgreement(ctx, agreePatience)
		if err := n.awaitPools(ctx); err != nil {
			return nil, err
		}
	}
	// Even without a calm, the last block may have died with a node that was killed.
	if err := n.produce(ctx, last); err != nil {
		return nil, err
	}
	return n.summarise(ctx, agreePatience)
}

// runBusy produces up to a height under the load and the faults.
func (n *Network) runBusy(ctx context.Context, height uint64) error {
	ctx, done := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer done()
		return n.produce(ctx, height)
	})
	group.Go(func() error {
		n.runLoad(ctx)
		return nil
	})
	if n.config.Chaos {
		group.Go(func() error { return n.runChaos(ctx) })
	}
	return group.Wait()
}

// produce lets the producers go on until one of them has reached a height.
func (n *Network) produce(ctx context.Context, height uint64) error {
	n.change(func() { n.paused, n.stopAt = false, height })
	patience := agreePatience + n.slots(stallSlots*float64(n.config.allProducers()))
	for reached := n.height(); reached < height; reached = n.height() {
		if !poll(ctx, patience, func() bool { return n.height() > reached }) {
			return cmp.Or(ctx.Err(), fmt.Errorf("the chain has stalled: no block after %d for %v", reached, patience))
		}
	}
	return nil
}
