package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	gethnode "github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/rpc"
	"golang.org/x/net/netutil"

	"github.com/shallownode/shallownode/internal/node/rpcapi"
	"github.com/shallownode/shallownode/internal/node/status"
)

// A port's connections and their headers take memory before any request is counted.
const (
	maxConnections = 1024
	maxHeaderBytes = 4 << 10 // to which net/http adds 4 KiB
)

// Wallet is what a devnet's node does for its clients, and no other node should.
type Wallet = rpcapi.Wallet

// webServer serves JSON-RPC, /metrics and /health.
type webServer struct {
	rpc     *rpcapi.Server
	handler http.Handler
	log     *slog.Logger
}

type shallowAPI struct{ node *Node }

// Status is shallow_status.
func (api shallowAPI) Status() status.Status { return api.node.Status() }

// openAPI makes what answers JSON-RPC, and runs calls for peers.
func (n *Node) openAPI() (err error) {
	n.api, err = rpcapi.NewServer(rpcapi.Config{
		Backend: backend{n}, Version: n.config.Version, Wallet: n.config.RPCWallet, Arrivals: &n.arrivals, MaxHeadAge: n.config.MaxHeadAge,
		APIs: []rpc.API{{Namespace: "shallow", Service: shallowAPI{n}}},
	})
	return err
}

// openWeb serves JSON-RPC, and whatever else the kind of network has a port for.
func (n *Node) openWeb(context.Context) error {
	routes := http.NewServeMux()
	routes.Handle("/{$}", checkSocketOrigin(n.afterMeeting(n.api)))
	routes.Handle("GET /metrics", n.metricsHandler())
	routes.HandleFunc("GET /health", n.serveHealth)
	// A web page reaches none of it unless its origin is listed: JSON-RPC wants a
	// content type for which browsers ask first, and a name that has been pointed
	// at this machine fails the check of the Host header.
	handler := gethnode.NewHTTPHandlerStack(routes, n.config.RPCOrigins, n.config.RPCHosts, nil, true)
	web := &webServer{n.api, handler, n.config.Log}
	n.loops = append(n.loops, func(ctx context.Context) error { return web.run(ctx, n.listener) })
	return n.kind.listen()
}

// afterMeeting holds requests back until the node has met its peers, so that whoever
// has waited for the port can use it.
func (n *Node) afterMeeting(next http.Handler) http.Handler {
	if !n.config.AwaitPeers {
		return next
	}
	return http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		select {
		case <-n.network.Met():
			next.ServeHTTP(out, request)
		case <-request.Context().Done():
			http.Error(out, "the node is stopping", http.StatusServiceUnavailable)
		}
	})
}

// serveHealth answers 200, or 503 with a reason on each line.
func (n *Node) serveHealth(out http.ResponseWriter, _ *http.Request) {
	reasons := n.warnings()
	if highest, behind := n.follower.Syncing(); behind {
		reasons = append(reasons, fmt.Sprintf("the node is syncing: it is at block %d, and has heard of block %d", n.ledger.HeadRef().Number, highest))
	}
	if len(reasons) > 0 {
		http.Error(out, strings.Join(reasons, "\n"), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(out, "ok")
}

// checkSocketOrigin keeps web pages out as CORS does for HTTP. A browser opens a
// WebSocket to any server and ignores the CORS headers, so the verdict that the
// handlers before this one have put in them is enforced here. Some programs
// name the node itself as their origin, which no page can.
func checkSocketOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		origin := request.Header.Get("Origin")
		allowed := origin == "" || origin == "http://"+request.Host || out.Header().Get("Access-Control-Allow-Origin") != ""
		if !allowed && rpcapi.IsWebSocket(request) {
			http.Error(out, "the page's origin is not listed in --rpc-cors", http.StatusForbidden)
			return
		}
		next.ServeHTTP(out, request)
	})
}

// run serves until ctx ends, and then waits for the requests under way.
func (w *webServer) run(ctx context.Context, listener net.Listener) error {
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
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(w.log.Handler(), slog.LevelDebug),
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	err := server.Serve(netutil.LimitListener(listener, maxConnections))
	w.rpc.Stop() // the HTTP server does not know of the WebSockets
	if !errors.Is(err, http.ErrServerClosed) {
		return errors.Join(err, server.Close())
	}
	open.Lock()
	defer open.Unlock()
	return nil
}
