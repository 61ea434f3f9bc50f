package lookup_test

import (
	"context"
	"errors"
	"testing"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit/rig"
)

func TestAbandonedCallsLeaveAPeerFreeForOtherRequests(t *testing.T) {
	provider, shallow := newNode(t, protocol.Provider), newNode(t, protocol.Shallow)
	running, finish := context.WithCancel(t.Context())
	defer finish()
	abandon := make(chan context.CancelFunc, 1)
	provider.AnswerCall = func(context.Context, protocol.GetCallWitness) []byte {
		(<-abandon)()
		<-running.Done()
		return []byte("witness")
	}
	shallow.Connect(provider, protocol.Version2)
	ask := func() error {
		ctx, cancel := context.WithCancel(t.Context())
		abandon <- cancel
		err := shallow.FetchCallWitness(ctx, protocol.GetCallWitness{}, func([]byte) error { return nil })
		if errors.Is(err, lookup.ErrBusy) {
			(<-abandon)()
		}
		return err
	}
	for _, want := range []error{context.Canceled, context.Canceled, lookup.ErrBusy} {
		if err := ask(); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	checkPayee(t, shallow, 1, 1, false)
	finish()
	rig.Await(t, "a free slot", func() bool { return !errors.Is(ask(), lookup.ErrBusy) })
}
