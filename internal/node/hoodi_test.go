package node

import (
	"slices"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
)

var onHoodi = []string{"--network", "hoodi"}

// The provider takes its head from go-ethereum, and the follower from a consensus
// client. Both begin at Hoodi's own genesis, and validate every block after it.
func TestHoodiCrossesAmsterdam(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	net, provider, follower, before := approachAmsterdam(t, workingTree)
	after := net.geth.grow(8, follower.engine())
	if first := after[0]; first.Time() != hoodiAmsterdam {
		t.Fatalf("block %d has the time %d, want that of the fork", first.Number(), first.Time())
	}
	if method, _ := after[0].call(); method != "engine_newPayloadV5" {
		t.Fatalf("the fork's first block is sent by %s", method)
	}
	net.checkInStep(provider, follower)
	for _, p := range []*process{provider, follower} {
		p.checkHolds(slices.Concat(before, after))
		if origin := p.status().Origin; origin != 0 {
			t.Errorf("%s began at block %d", p.name, origin)
		}
	}
}

// Release 2 cannot pass the fork, and its user updates only once it has come.
func TestRelease2DatadirsCrossAmsterdamOnHoodi(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	net, provider, follower, before := approachAmsterdam(t, release2)
	asked := net.road.count("eth_getBlockByHash")
	missed := net.geth.grow(3)
	waitFor(t, "release 2 to meet the fork", func() bool { return net.road.count("eth_getBlockByHash") > asked })

	provider, follower = provider.upgrade(), follower.upgrade()
	provider.dial()
	follower.dial(provider)
	after := net.geth.grow(2, follower.engine())
	net.checkInStep(provider, follower)
	for _, p := range []*process{provider, follower} {
		p.checkHolds(slices.Concat(before, missed, after))
	}
}

// approachAmsterdam has two nodes of a release follow Hoodi up to the last block
// before the fork.
func approachAmsterdam(t *testing.T, r *release) (net *realNet, provider, follower *process, chain []payload) {
	const randomBlocks = 6
	net = newHoodi(t)
	provider = net.spawnProvider(r, onHoodi...)
	follower = net.spawnFollower(r, provider, onHoodi...)
	client := follower.engine()
	for _, fill := range hoodiPrelude(net, hoodiAmsterdam-(randomBlocks+1)*generatedBlockTime) {
		block := net.geth.growBy(fill)
		client.advance(block)
		chain = append(chain, block)
	}
	chain = append(chain, net.geth.grow(randomBlocks, client)...)
	net.checkInStep(provider, follower)
	return net, provider, follower, chain
}
