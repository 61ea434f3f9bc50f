package devnet

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

// Kill ends a node as kill -9 does, unless it is down already.
func (n *Network) Kill(name string) error {
	m, err := n.member(name)
	if err != nil {
		return err
	}
	m.lifecycle.Lock()
	defer m.lifecycle.Unlock()
	if n.client(m) != nil {
		n.kill(m)
		n.change(func() { n.note("killed %s", name) })
	}
	return nil
}

// Restart starts a node again from its datadir, and waits until it listens. A
// node that is running is killed first.
func (n *Network) Restart(ctx context.Context, name string) error {
	m, err := n.member(name)
	if err != nil {
		return err
	}
	m.lifecycle.Lock()
	defer m.lifecycle.Unlock()
	n.kill(m)
	if err := n.start(ctx, m); err != nil {
		return err
	}
	n.change(func() { n.note("restarted %s", name) })
	return nil
}

// Partition cuts the named nodes off from the others, in place of any earlier partition.
func (n *Network) Partition(names []string) error {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	for _, name := range names {
		if _, err := n.member(name); err != nil {
			return err
		}
	}
	if len(names) == 0 || len(names) == len(n.members) {
		return errors.New("a partition needs nodes on both sides")
	}
	n.change(func() {
		for _, m := range n.members {
			m.apart = slices.Contains(names, m.name)
		}
		n.note("cut off %s", strings.Join(names, ", "))
	})
	return nil
}

// Heal ends the partition, if there is one.
func (n *Network) Heal() {
	n.change(func() {
		if slices.ContainsFunc(n.members, func(m *member) bool { return m.apart }) {
			n.note("healed the partition")
		}
		for _, m := range n.members {
			m.apart = false
		}
	})
}

// delay holds back every message that a node sends.
func (n *Network) delay(name string, by time.Duration) error {
	m, err := n.member(name)
	if err != nil {
		return err
	}
	n.change(func() {
		switch {
		case by > 0:
			n.note("delaying the messages of %s by %v", name, by)
		case m.delay > 0:
			n.note("no longer delaying %s", name)
		}
		m.delay = by
	})
	return nil
}

// mend undoes all faults, whoever caused them.
func (n *Network) mend(ctx context.Context) error {
	n.Heal()
	n.change(func() {
		for _, m := range n.members {
			m.delay = 0
		}
	})
	return n.revive(ctx)
}
