package node

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

func TestSecretInANewDataDirectory(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new")
	secret, made, err := LoadJWTSecret(filepath.Join(dir, "jwt.hex"))
	if err != nil || !made {
		t.Fatalf("made: %t, %v", made, err)
	}
	net := &testNet{t: t, genesis: realGenesis(nil)}
	net.add(protocol.Shallow, withEngine, func(c *Config) { c.Datadir, c.Real.JWTSecret = dir, secret })
	if again, _, err := LoadJWTSecret(filepath.Join(dir, "jwt.hex")); !bytes.Equal(again, secret) {
		t.Errorf("the next start reads another secret: %v", err)
	}
}

// The provider has its blocks from the upstream, with no lists, and so makes them.
func TestPeersGetAccessLists(t *testing.T) {
	simulate(t, func(s *simulation) {
		s.upstream.set(func(u *upstreamState) { u.head = s.trunk[amsterdamHeight] })
		provider, follower := s.add(protocol.Provider), s.add(protocol.Shallow, withEngine)
		follower.connect(provider)
		sleep(slotTime)
		peer := follower.network.All()[0]
		for _, b := range s.trunk[amsterdamHeight-1 : amsterdamHeight+1] {
			var want []byte
			if list := b.AccessList(); list != nil {
				want = must(rlp.EncodeToBytes(list))(s.t)
			}
			alone := must(peer.Block(s.t.Context(), b.Hash()))(s.t)
			run := must(peer.Blocks(s.t.Context(), protocol.GetBlocks{After: []blockid.Ref{blockid.ParentOf(b.Header())}}))(s.t)
			for i, got := range []*protocol.Block{alone, run[0]} {
				if !bytes.Equal(got.AccessList, want) {
					s.t.Errorf("answer %d has a list of %d bytes for block %d: want %d", i, len(got.AccessList), b.Number(), len(want))
				}
			}
		}
		if s.trunk[amsterdamHeight].AccessList() == nil {
			s.t.Error("the world has no access list")
		}
	})
}
