package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/shallownode/shallownode/internal/node/control"
)

// RunControlled runs a node that reads its orders from in and writes its events
// to out, until ctx or in ends. A read of in may outlast it.
func RunControlled(ctx context.Context, config Config, in io.Reader, out io.Writer) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	events := json.NewEncoder(out)
	config.Report = func(event control.Event) {
		if events.Encode(event) != nil {
			stop(nil) // nobody is listening any more
		}
	}

	// Reading starts first, so that a node does not outlive its parent even by
	// the time that it takes to start.
	latest := make(chan control.Orders, 1)
	go func() { stop(readOrders(in, latest)) }()
	explain := func(err error) error {
		if cause := context.Cause(ctx); errors.Is(cause, errOrders) {
			return cause
		}
		return err
	}
	n, err := Start(ctx, config)
	if err != nil {
		return explain(err)
	}
	done := make(chan error, 1)
	go func() { done <- n.Wait() }()
	for {
		select {
		case orders := <-latest:
			n.Obey(orders)
		case err := <-done:
			return explain(err)
		}
	}
}

var errOrders = errors.New("malformed orders on standard input")

// readOrders keeps the newest orders in latest, until in ends.
func readOrders(in io.Reader, latest chan control.Orders) error {
	lines := json.NewDecoder(in)
	lines.DisallowUnknownFields()
	for {
		var orders control.Orders
		err := lines.Decode(&orders)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil && slices.Contains(orders.Peers, nil) {
			err = errors.New("a peer is null")
		}
		if err != nil {
			return fmt.Errorf("%w: %w", errOrders, err)
		}
		select {
		case <-latest:
		default:
		}
		latest <- orders
	}
}
