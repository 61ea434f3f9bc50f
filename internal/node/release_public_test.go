package node

import (
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
)

// startIdle runs a node of a public network that has no upstream, and so stays at
// the genesis. It talks only to the peers that the test gives it.
func (r *release) startIdle(t *testing.T, network string) *process {
	t.Helper()
	p := r.start(t, "--network", network, "--follow-peers")
	p.dial()
	return p
}

func TestRelease2IsAPeerOnPublicNetworks(t *testing.T) {
	testkit.Long(t)
	for _, network := range []string{"mainnet", "sepolia"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			caller, old, called := workingTree.startIdle(t, network), release2.startIdle(t, network), workingTree.startIdle(t, network)
			caller.seek(old)
			old.seek(called)
			for p, peers := range map[*process]int{caller: 1, old: 2, called: 1} {
				waitFor(t, p.name+" to have its peers", func() bool { return p.status().Peers == peers })
			}
		})
	}
}

// Release 2 does not schedule Amsterdam on Hoodi.
func TestRelease2IsRefusedOnHoodi(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	ours, old := workingTree.startIdle(t, "hoodi"), release2.startIdle(t, "hoodi")
	ours.seek(old)
	for _, p := range []*process{ours, old} {
		p.stderr.await(t, "amsterdamTime")
		if peers := p.status().Peers; peers != 0 {
			t.Errorf("%s has %d peers", p.name, peers)
		}
	}
}

func TestRelease2DatadirsOfPublicNetworksOpen(t *testing.T) {
	testkit.Long(t)
	for _, network := range []string{"mainnet", "sepolia", "hoodi"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			old := release2.startIdle(t, network)
			want := old.status().HeadHash
			heir := old.upgrade()
			if got := heir.status().HeadHash; got != want {
				t.Errorf("the head is %s, want %s", got, want)
			}
			if heir.enode.ID() != old.enode.ID() {
				t.Error("the node has another key")
			}
			heir.quit()
			old.checkShutOut()
		})
	}
}
