package peers

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

func TestMeetingEnds(t *testing.T) {
	for name, c := range map[string]struct {
		second func(t *testing.T, n *Network, id enode.ID) // what the second peer does, after a second
		refuse bool
		want   time.Duration
	}{
		"with the last peer":    {second: func(t *testing.T, n *Network, id enode.ID) { join(t, n, id, protocol.Producer) }, want: time.Second},
		"when a dial fails":     {refuse: true, want: time.Second},
		"though a peer dawdles": {want: meetTime},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n, first, second, cut := newNetwork(t), newNode(t, "127.0.0.2"), newNode(t, "127.0.0.3"), newNode(t, "127.0.0.4")
				n.connect = func(ctx context.Context, _, _ string) (net.Conn, error) {
					if time.Sleep(time.Second); !c.refuse {
						<-ctx.Done()
					}
					return nil, errors.New("refused")
				}
				time.Sleep(time.Minute) // the time before the first plan does not count
				started, took := time.Now(), make(chan time.Duration, 1)
				go func() { <-n.Met(); took <- time.Since(started) }()
				n.SetPlan(Plan{Dial: []*enode.Node{first, second, cut}, Cut: []enode.ID{cut.ID()}})
				join(t, n, first.ID(), protocol.Shallow)
				var dialing sync.WaitGroup
				defer dialing.Wait()
				ctx, stop := context.WithCancel(t.Context())
				defer stop()
				dialing.Go(func() { n.Dial(ctx) })
				if time.Sleep(time.Second); c.second != nil {
					c.second(t, n, second.ID())
				}
				if got := <-took; got < c.want || got > c.want+firstRedial {
					t.Errorf("after %v, want %v", got, c.want)
				}
			})
		})
	}
}
