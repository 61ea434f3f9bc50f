package node

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	gethnode "github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/rpcapi"
	"github.com/shallownode/shallownode/internal/node/status"
)

// webServer serves JSON-RPC and /metrics.
type webServer struct {
	rpc     *rpc.Server
	handler http.Handler
	log     *slog.Logger
}

type shallowAPI struct{ node *Node }

// Status is shallow_status.
func (api shallowAPI) Status() status.Status { return api.node.Status() }

func (n *Node) newWebServer() (*webServer, error) {
	apis := []rpc.API{{Namespace: "shallow", Service: shallowAPI{n}}}
	if n.geth != nil {
		apis = append(apis, n.geth.APIs()...)
	}
	server, err := rpcapi.NewServer(backend{n}, n.config.Version, apis...)
	if err != nil {
		return nil, err
	}
	routes := http.NewServeMux()
	routes.Handle("/{$}", server)
	routes.Handle("GET /metrics", n.metricsHandler())
	// A web page reaches none of it unless its origin is listed: JSON-RPC wants a
	// content type for which browsers ask first, and a name that has been pointed
	// at this machine fails the check of the Host header.
	handler := gethnode.NewHTTPHandlerStack(routes, n.config.RPCOrigins, n.config.RPCHosts, nil, true)
	return &webServer{server, handler, n.config.Log}, nil
}

// run serves until ctx ends, and then waits for the requests under way.
func (w *webServer) run(ctx context.Context, listener net.Listener) error {
	defer w.rpc.Stop()
	var open sync.RWMutex // read-locked by each request
	server := &http.Server{
		Handler: http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
			open.RLock()
			defer open.RUnlock()
			if ctx.Err() != nil {
				http.Error(out, "the node is stopping", http.StatusServiceUnavailable)
				return
			}
			w.handler.ServeHTTP(out, request)
		}),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ReadTimeout:    30 * time.Second,
		WriteTimeout:   90 * time.Second, // eth_sendRawTransactionSync may take a minute
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 64 << 10,
		ErrorLog:       slog.NewLogLogger(w.log.Handler(), slog.LevelDebug),
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return errors.Join(err, server.Close())
	}
	open.Lock()
	defer open.Unlock()
	return nil
}
