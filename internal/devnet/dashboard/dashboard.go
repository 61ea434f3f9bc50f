// Package dashboard serves a devnet's web page, and the small API behind it.
package dashboard

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"io/fs"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/devnet"
)

//go:embed static
var files embed.FS

const maxRequestBytes = 16 << 10

// Network is what the dashboard shows and controls: a *devnet.Network.
type Network interface {
	View(ctx context.Context, depth uint64) devnet.View
	OpenBlock(ctx context.Context, hash common.Hash) (*devnet.BlockContents, error)
	Partition(names []string) error
	Heal()
	Kill(name string) error
	Restart(ctx context.Context, name string) error
}

// Serve serves the dashboard until ctx ends.
func Serve(ctx context.Context, listener net.Listener, network Network) error {
	server := &http.Server{
		Handler:     handler(ctx, network),
		ReadTimeout: 10 * time.Second,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	// Browsers open connections ahead of need, which a graceful end would wait for.
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return errors.Join(err, server.Close())
	}
	return nil
}

// A command is the body of a control's request.
type command struct {
	Node  string   `json:"node"`
	Nodes []string `json:"nodes"`
}

// handler runs restarts under ctx, so that closing the page does not abort one.
func handler(ctx context.Context, network Network) http.Handler {
	static, _ := fs.Sub(files, "static") // fails only for a malformed name
	mux := http.NewServeMux()
	mux.Handle("GET /{file}", http.FileServerFS(static))
	mux.Handle("GET /{$}", http.FileServerFS(static))
	mux.Handle("GET /api/state", state(network))
	mux.Handle("GET /api/block", block(network))
	mux.Handle("POST /api/partition", control(func(c command) error { return network.Partition(c.Nodes) }))
	mux.Handle("POST /api/heal", control(func(command) error { network.Heal(); return nil }))
	mux.Handle("POST /api/kill", control(func(c command) error { return network.Kill(c.Node) }))
	mux.Handle("POST /api/restart", control(func(c command) error { return network.Restart(ctx, c.Node) }))
	return guard(http.NewCrossOriginProtection().Handler(mux))
}

func state(network Network) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		depth, err := strconv.ParseUint(cmp.Or(r.FormValue("depth"), strconv.Itoa(devnet.ViewDepth)), 10, 64)
		if err != nil {
			http.Error(w, "want depth= and a number of heights", http.StatusBadRequest)
			return
		}
		answer(w, network.View(r.Context(), depth))
	}
}

func block(network Network) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var hash common.Hash
		if hash.UnmarshalText([]byte(r.FormValue("hash"))) != nil {
			http.Error(w, "want hash= and a block's hash: 0x and 64 hex digits", http.StatusBadRequest)
			return
		}
		contents, err := network.OpenBlock(r.Context(), hash)
		if err != nil {
			http.Error(w, err.Error(), http.StatusNotFound)
			return
		}
		answer(w, contents)
	}
}

func answer[T devnet.View | *devnet.BlockContents](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // fails only if the client has left
}

func control(act func(command) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		// No form can send this type, and a script of another origin would have to ask first.
		if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
			http.Error(w, "want Content-Type: application/json", http.StatusUnsupportedMediaType)
			return
		}
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes))
		decoder.DisallowUnknownFields()
		var c command
		if err := decoder.Decode(&c); err != nil {
			http.Error(w, "want a JSON object: "+err.Error(), http.StatusBadRequest)
			return
		}
		if err := act(c); err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	}
}

// guard keeps other websites from reading the page or framing it. A website
// that points its own name at this machine is of one origin with the dashboard
// in the browser's eyes, and only the Host header gives it away.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if address, _ := netip.ParseAddr(host); !address.IsLoopback() && !strings.EqualFold(host, "localhost") {
			http.Error(w, "the dashboard answers only to localhost and loopback addresses", http.StatusForbidden)
			return
		}
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}
