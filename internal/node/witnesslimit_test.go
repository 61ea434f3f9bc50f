package node

import (
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/node/control"
)

func TestWitnessPastTheLimitIsNamedAndHeldAgainstNobody(t *testing.T) {
	f := newForge(t)
	f.extend(1)
	n := f.add(stateless, func(c *Config) { c.MaxWitness = 500 })
	n.Obey(control.Orders{})
	m := f.honest(n)
	m.SendHead(f.ref(1))
	n.log.await(t, "Cannot sync from a peer")
	if log := n.log.String(); strings.Count(log, "--max-witness") != 1 || !strings.Contains(log, "block=1 hash="+f.ref(1).Hash.TerminalString()) {
		t.Errorf("want one line that names the flag and the block:\n%s", log)
	}
	if s := n.Status(); s.Height != 0 || s.PeerFaults != 0 {
		t.Errorf("at block %d, with %d faults", s.Height, s.PeerFaults)
	}

	n.config.MaxWitness = 0
	f.restart(n)
	n.Obey(control.Orders{})
	f.catchUp(n)
	if s, sent := n.Status(), len(f.block(1, stateless).Witness); s.WireBytes != uint64(sent) || s.WireBytes >= s.WitnessBytes {
		t.Errorf("wire_bytes is %d and witness_bytes %d, after a witness of %d", s.WireBytes, s.WitnessBytes, sent)
	}
}
