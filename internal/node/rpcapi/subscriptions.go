package rpcapi

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

// maxSubscriptions counts those of all connections.
const maxSubscriptions = 1000

// Each method that returns a subscription is a kind of eth_subscribe.

func (api *ethAPI) NewHeads(ctx context.Context) (*rpc.Subscription, error) {
	return subscribe(ctx, api, watchHeads(api.backend, func(header *types.Header) *types.Header { return header }))
}

func (api *ethAPI) Logs(ctx context.Context, query *filters.FilterCriteria) (*rpc.Subscription, error) {
	w, err := api.watchLogs(valueOr(query, filters.FilterCriteria{}))
	if err != nil {
		return nil, err
	}
	return subscribe(ctx, api, w)
}

func (api *ethAPI) NewPendingTransactions(ctx context.Context, full *bool) (*rpc.Subscription, error) {
	if valueOr(full, false) {
		return subscribe(ctx, api, api.watchPending())
	}
	return subscribe(ctx, api, api.watchPendingHashes())
}

// subscribe sends a client the news of a watch as they come. A subscription has
// no way to report an error, so if some news are lost, the connection is closed.
func subscribe[T any](ctx context.Context, api *ethAPI, w watch[T]) (*rpc.Subscription, error) {
	notifier, supported := rpc.NotifierFromContext(ctx)
	connection, connected := rpc.ClientFromContext(ctx)
	if !supported || !connected {
		return nil, rpc.ErrNotificationsUnsupported
	}
	if !api.subscriptions.TryAcquire(1) {
		return nil, fmt.Errorf("too many subscriptions (max %d)", maxSubscriptions)
	}
	subscription := notifier.CreateSubscription()
	go func() {
		defer api.subscriptions.Release(1)
		for {
			changed := w.changed()
			news, err := w.news()
			for i := 0; err == nil && i < len(news); i++ {
				err = notifier.Notify(subscription.ID, news[i])
			}
			if err != nil {
				connection.Close()
				return
			}
			select {
			case <-changed:
			case <-subscription.Err(): //nolint:errcheck // the client has gone, whatever the reason
				return
			case <-api.running.Done():
				return
			}
		}
	}()
	return subscription, nil
}
