package devnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// agreePatience is how long nodes get to agree once nothing keeps them from it.
	agreePatience = time.Minute
	// partingPatience is the same when the user has asked to stop.
	partingPatience = time.Second
	// calmBlocks is the number of blocks at the end of a chaos run that have no
	// faults and no load, so that what waits in the pools gets into the chain.
	calmBlocks = 10
	// stallSlots, times the number of producers, is longer than chance keeps even one of them waiting.
	stallSlots = 50
)

// Run shows the first screen and then a line a block on out, while the network
// runs under its load. It stops the nodes before it returns.
//
// A network without a last height runs until ctx ends, which is then no error.
// Otherwise Run returns once the nodes agree on the last block, or have had
// their time; the summary's Err says which.
func (n *Network) Run(ctx context.Context, out io.Writer) (*Summary, error) {
	first, last := n.height(), n.config.Blocks
	if n.config.Chaos && last == 0 {
		last = first + chaosBlocks
	}
	n.change(func() {
		n.screen = newScreen(out)
		n.screen.welcome(n)
	})
	if last == 0 {
		return n.runOn(ctx)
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

func (n *Network) runOn(ctx context.Context) (*Summary, error) {
	n.change(func() { n.paused = false })
	n.runLoad(ctx)
	<-ctx.Done()
	n.change(func() { n.paused = true })
	return n.summarise(context.WithoutCancel(ctx), partingPatience)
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
		n.awaitPools(ctx)
		if err := n.produce(ctx, last); err != nil {
			return nil, err
		}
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
	patience := agreePatience + n.slots(stallSlots*float64(n.config.Producers))
	for reached := n.height(); reached < height; reached = n.height() {
		if !poll(ctx, patience, func() bool { return n.height() > reached }) {
			return cmp.Or(ctx.Err(), fmt.Errorf("the chain has stalled: no block after %d for %v", reached, patience))
		}
	}
	return nil
}
