package devnet

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func membersOf(c Config) (members []*member) {
	for _, k := range nodeKinds {
		for i := range c.counts()[k] {
			members = append(members, &member{name: k.name(i), kind: k})
		}
	}
	return members
}

// hops returns each node's distance from the nearest of some, and lacks those that are out of reach.
func hops(from ...*member) map[*member]int {
	distance := make(map[*member]int)
	for _, m := range from {
		distance[m] = 0
	}
	for ; len(from) > 0; from = from[1:] {
		for _, peer := range from[0].peers {
			if _, seen := distance[peer]; !seen {
				distance[peer], from = distance[from[0]]+1, append(from, peer)
			}
		}
	}
	return distance
}

func TestEveryNetworkIsConnectedWithItsDegree(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		c := Config{Producers: 1 + rng.IntN(6), Providers: rng.IntN(3), ShallowProducers: rng.IntN(3), Shallow: rng.IntN(20), Stateless: rng.IntN(3)}
		members, degree := membersOf(c), rng.IntN(c.nodes())
		if (Links{Degree: degree}).check(c.nodes()) != nil {
			continue
		}
		fail := func(format string, args ...any) {
			t.Fatalf("seed %d, degree %d of %d nodes: %s", seed, degree, c.nodes(), fmt.Sprintf(format, args...))
		}
		if err := connect(members, degree); err != nil {
			fail("%v", err)
		}
		if degree == 0 {
			degree = c.nodes() - 1
		}
		fromState := hops(slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return !m.kind.hasState() })...)
		short := 0
		for _, m := range members {
			for i, peer := range m.peers {
				if peer == m || slices.Index(m.peers, peer) != i || !slices.Contains(peer.peers, m) {
					fail("%s has the peers %s", m.name, namesOf(m.peers))
				}
			}
			if len(m.peers) > degree {
				fail("%s has %d peers", m.name, len(m.peers))
			}
			if m.reachesState() != (fromState[m] <= 2) {
				fail("%s is %d hops from the state; reaches it: %t", m.name, fromState[m], m.reachesState())
			}
			short += degree - len(m.peers)
		}
		if short != degree*c.nodes()%2 {
			fail("%d peers are missing", short)
		}
		if reached := len(hops(members[0])); reached != c.nodes() {
			fail("only %d are connected", reached)
		}
	}
}

func TestNodesFarFromTheStateAreNamed(t *testing.T) {
	err := connect(membersOf(Config{Providers: 1, ShallowProducers: 3}), 2)
	if err == nil || !strings.Contains(err.Error(), "leaves shallow-producer-2 with no peer") {
		t.Errorf("three shallow producers around one provider: %v", err)
	}
	ring := membersOf(Config{Producers: 1, Shallow: 5})
	if err := connect(ring, 2); err != nil {
		t.Fatal(err)
	}
	if got := reachWarnings(ring); len(got) != 1 || !strings.HasSuffix(got[0], ": shallow-4.") {
		t.Errorf("a ring of six warns %q", got)
	}
}
