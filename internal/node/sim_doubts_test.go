package node

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// wantDoubt waits, and checks that the node then says why it is syncing, in its
// status and in its log. With no words it checks that the node has no doubt.
func (n *simNode) wantDoubt(after time.Duration, words string) {
	t := n.sim.t
	t.Helper()
	sleep(after)
	warnings := n.Status().Warnings
	if _, syncing := (backend{n.Node}).Syncing(); syncing != (words != "") {
		t.Fatalf("eth_syncing is %t, with the warnings %q", syncing, warnings)
	}
	if words == "" {
		return
	}
	if !slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, words) }) {
		t.Errorf("the warnings are %q: want %q", warnings, words)
	}
	n.wantWarning(words)
}

func (n *simNode) warnedOf(words string) bool {
	return slices.ContainsFunc(strings.Split(n.log.String(), "\n"), func(line string) bool {
		return strings.Contains(line, words) && (strings.Contains(line, "level=WARN") || strings.Contains(line, "level=ERROR"))
	})
}

func (n *simNode) wantWarning(words string) {
	n.sim.t.Helper()
	if !n.warnedOf(words) {
		n.sim.t.Errorf("the log has no warning with %q", words)
	}
}

const untilWarned = doubtGrace + 2*time.Second

func TestNodeSaysWhatItCannotVouchFor(t *testing.T) {
	simulate(t, func(s *simulation) {
		provider, follower := s.add(protocol.Provider, withEngine), s.add(protocol.Shallow, withEngine)
		for _, words := range []string{"no peer", "no word from the consensus client", "no block yet"} {
			follower.wantDoubt(untilWarned, words)
		}
		disconnect := follower.connect(provider)
		provider.follow(1, 3)
		follower.follow(1, 3)
		provider.wantDoubt(0, "")
		follower.wantDoubt(0, "")

		s.upstream.set(func(u *upstreamState) { u.down = true })
		provider.wantDoubt(slotTime+probeTime+untilWarned, "no upstream answers")
		s.upstream.set(func(u *upstreamState) { u.down = false })
		provider.wantDoubt(2*probeTime, "")

		s.upstream.set(func(u *upstreamState) { u.withheld = s.trunk[4] })
		follower.choose(s.trunk[4].Hash(), nil)
		follower.wantDoubt(untilWarned, "cannot be validated yet")
		s.upstream.set(func(u *upstreamState) { u.withheld = nil })
		follower.wantDoubt(untilWarned, "")

		provider.wantDoubt(silenceLimit, "no word from the consensus client")
		follower.follow(5, 5)
		disconnect()
		follower.wantDoubt(0, "no peer")
	})
}

func TestHeadOnTrustIsDoubtedUntilItIsNamedAndOnceItStands(t *testing.T) {
	simulate(t, func(s *simulation) {
		s.upstream.set(func(u *upstreamState) { u.head = s.trunk[5] })
		n := s.add(protocol.Provider)
		n.wantDoubt(time.Second, "")
		n.wantDoubt(stillnessLimit+untilWarned, "has not moved")

		s.upstream.set(func(u *upstreamState) { u.head = s.trunk[2] }) // it has lost its data
		n.restart()
		n.wantDoubt(untilWarned, "no head has been named")
		s.upstream.set(func(u *upstreamState) { u.head = s.trunk[5] })
		n.wantDoubt(time.Second, "")
	})
}

// withoutAmsterdam hides the world's last fork from a node.
func withoutAmsterdam(c *Config) {
	c.Genesis = realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = nil })
}

const adviceToUpdate = "update shallownode"

func TestUnknownForkIsNeverInvalid(t *testing.T) {
	simulate(t, func(s *simulation) {
		provider, follower := s.add(protocol.Provider, withEngine, withoutAmsterdam), s.add(protocol.Shallow, withEngine, withoutAmsterdam)
		trusting := s.add(protocol.Provider, withoutAmsterdam)
		follower.connect(provider)
		for _, n := range []*simNode{provider, follower} {
			n.follow(1, amsterdamHeight-1)
			// The second head is known only by its hash.
			first, second := s.trunk[amsterdamHeight], s.trunk[amsterdamHeight+1]
			for i, got := range []string{n.offer(first.payload), n.choose(first.Hash(), nil), n.choose(second.Hash(), nil)} {
				if got != spec.SYNCING {
					s.t.Errorf("answer %d of the %s node is %s", i, n.config.Role, got)
				}
			}
			n.wantDoubt(untilWarned, adviceToUpdate)
		}
		s.upstream.set(func(u *upstreamState) { u.head = s.trunk[amsterdamHeight] })
		trusting.wantDoubt(untilWarned, adviceToUpdate)

		// The update opens the same directory, and holds nothing against the block.
		provider.config.Genesis = s.genesis
		provider.restart()
		provider.follow(amsterdamHeight, amsterdamHeight+1)
		provider.wantSkipped()
	})
}

func TestFieldsBeforeTheirForksTimeAreInvalid(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, 2)
		early := s.trunk[3].altered(func(h *types.Header) { h.BlockAccessListHash, h.SlotNumber = &h.Root, new(uint64) })
		if err := n.kind.(*realNetwork).real.Validate(s.t.Context(), early.Block); err == nil || !strings.Contains(err.Error(), "is invalid") {
			s.t.Errorf("the verdict is %v", err)
		}
	})
}

func TestProviderComparesForksWithItsUpstream(t *testing.T) {
	const amsterdam, tomorrow = 10 * amsterdamHeight, 946_771_200 // a bubble's clock starts on 1 January 2000
	for name, c := range map[string]struct {
		current, next int
		warns         bool
		verdict       string // on a block that breaks a rule which the node has
	}{
		"both known":   {0, amsterdam, false, spec.INVALID},
		"next unknown": {amsterdam, tomorrow, true, spec.INVALID},
		"now unknown":  {amsterdam + 1, tomorrow, true, spec.SYNCING},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *simulation) {
				const fork = `{"activationTime":%d,"forkId":"0x01020304"}`
				s.upstream.config = fmt.Sprintf(`{"current":`+fork+`,"next":`+fork+`}`, c.current, c.next)
				n := s.add(protocol.Provider, withEngine)
				n.follow(1, 2)
				if sleep(time.Second); n.warnedOf(adviceToUpdate) != c.warns {
					s.t.Errorf("the log says to update: %t", !c.warns)
				}
				if got := n.offer(s.trunk[3].altered(func(h *types.Header) { h.GasLimit *= 2 })); got != c.verdict {
					s.t.Errorf("a block with twice the gas limit is %s", got)
				}
			})
		})
	}
}
