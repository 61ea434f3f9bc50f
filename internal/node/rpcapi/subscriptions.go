package rpcapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	// maxSubscriptions counts those of all connections, by their [places].
	maxSubscriptions = 1000
	// pieceBytes of news are gathered at a time, or one item if that is larger.
	pieceBytes = 16 << 10
	// busyRetry is how long a subscription waits when the node has no memory for its news.
	busyRetry = time.Second
	// maxReceiptHashes is how many transactions a subscription to receipts may name.
	maxReceiptHashes = 200
)

var errTooManyHashes = errors.New("exceed max number of transaction hashes allowed per transactionReceipts subscription")

// subscriptionAPI has eth_subscribe and eth_unsubscribe, by way of [renameSubscriptions].
type subscriptionAPI struct{ eth *ethAPI }

func (api subscriptionAPI) OpenSubscription(ctx context.Context, kind string, option *json.RawMessage) (rpc.ID, error) {
	decode := func(into any) error {
		if err := json.Unmarshal(valueOr(option, json.RawMessage("null")), into); err != nil {
			return invalidParams("invalid argument 1: %v", err)
		}
		return nil
	}
	switch kind {
	case "newHeads":
		return subscribe(ctx, api.eth, watchHeads(api.eth.backend, func(header *types.Header) (*types.Header, int) { return header, blockFields }), 1)
	case "logs":
		var query filters.FilterCriteria
		if err := decode(&query); err != nil {
			return "", err
		}
		w, err := api.eth.watchLogs(query)
		if err != nil {
			return "", err
		}
		return subscribe(ctx, api.eth, w, places(&query))
	case "newPendingTransactions":
		var full bool
		if err := decode(&full); err != nil {
			return "", err
		}
		if full {
			return subscribe(ctx, api.eth, api.eth.watchPending(), 1)
		}
		return subscribe(ctx, api.eth, api.eth.watchPendingHashes(), 1)
	case "transactionReceipts":
		var query filters.TransactionReceiptsQuery
		if err := decode(&query); err != nil {
			return "", err
		}
		if len(query.TransactionHashes) > maxReceiptHashes {
			return "", errTooManyHashes
		}
		return subscribe(ctx, api.eth, api.eth.watchReceipts(query.TransactionHashes), 1)
	case "syncing":
		return subscribe(ctx, api.eth, watchSync(api.eth.backend), 1)
	}
	return "", coded(codeNoMethod, "no %.40q subscription in eth namespace", kind)
}

func (api subscriptionAPI) CloseSubscription(ctx context.Context, id rpc.ID) (bool, error) {
	if e, connected := ctx.Value(exchangeKey{}).(exchange); connected && e.unsubscribe(id) {
		return true, nil
	}
	return false, rpc.ErrSubscriptionNotFound
}

func (s *socket) unsubscribe(id rpc.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	cancel, found := s.subscriptions[id]
	if found {
		cancel()
		delete(s.subscriptions, id)
	}
	return found
}

// subscribe sends a client the news of a watch as they come. A subscription has
// no way to report an error, so if some news are lost, the connection is closed.
func subscribe[T any](ctx context.Context, api *ethAPI, w watch[T], places int) (rpc.ID, error) {
	e, connected := ctx.Value(exchangeKey{}).(exchange)
	if !connected {
		return "", rpc.ErrNotificationsUnsupported
	}
	if !api.subscriptions.TryAcquire(int64(places)) {
		return "", fmt.Errorf("too many subscriptions (max %d)", maxSubscriptions)
	}
	id := rpc.NewID()
	ctx, cancel := context.WithCancel(e.ctx)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.subscriptions[id] = cancel
	e.notifiers.Go(func() {
		defer api.subscriptions.Release(int64(places))
		<-e.answered // the client must know the ID first
		for ctx.Err() == nil {
			changed := w.changed()
			var retry <-chan time.Time
			switch more, err := notify(ctx, api, e.socket, id, w); {
			case errors.Is(err, errLost), errors.Is(err, errTooMuchMemory), errors.Is(err, errAnswerTooLarge):
				e.close()
			case err != nil:
				retry = time.After(busyRetry)
			case more:
				continue
			}
			select {
			case <-changed:
			case <-retry:
			case <-ctx.Done():
			}
		}
	})
	return id, nil
}

// notify sends one piece of news, and reports whether there are more.
func notify[T any](ctx context.Context, api *ethAPI, client *socket, id rpc.ID, w watch[T]) (more bool, err error) {
	client.notifying.Lock()
	defer client.notifying.Unlock()
	c := &claim{budget: api.budget, isHeavy: true}
	defer c.release()
	news, err := metered(context.WithValue(ctx, claimKey{}, c), api, readTimeout, func(m *meter) (news []T, err error) {
		news, more, err = w.gather(m, pieceBytes)
		return news, err
	})
	messages := make([][]byte, len(news))
	for i, item := range news {
		result, err := json.Marshal(item)
		if err != nil {
			return false, fmt.Errorf("%w: %w", errLost, err)
		}
		messages[i] = fmt.Appendf(nil, `{"jsonrpc":"2.0","method":"eth_subscription","params":{"subscription":%q,"result":%s}}`, id, result)
	}
	c.shrink(max(0, c.size-sum(messages, func(message []byte) int { return cap(message) })))
	c.rest()
	for _, message := range messages {
		if ctx.Err() == nil {
			client.send(message)
		}
	}
	return more, err
}
