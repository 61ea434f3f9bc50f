package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	gethnode "github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/node/engine"
	"github.com/shallownode/shallownode/internal/node/rpcapi"
)

const jwtSecretBytes = 32

// LoadJWTSecret reads the secret that a node shares with its consensus client.
// Like go-ethereum, it makes the file if there is none. It makes its folder too,
// which may be a data directory that is yet to be opened.
func LoadJWTSecret(path string) (secret []byte, made bool, err error) {
	text, err := stream.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return nil, false, err
		}
		secret, err = gethnode.ObtainJWTSecret(path)
		return secret, true, err
	}
	if err != nil {
		return nil, false, err
	}
	digits := strings.TrimPrefix(strings.TrimSpace(string(text)), "0x")
	if secret = common.FromHex(digits); len(digits) != 2*jwtSecretBytes || len(secret) != jwtSecretBytes {
		return nil, false, fmt.Errorf("%s does not hold a secret of %d hexadecimal digits", path, 2*jwtSecretBytes)
	}
	return secret, false, nil
}

// listen opens the port for a consensus client, if there is to be one. Beside the
// Engine API it serves the eth namespace, as the specification asks.
func (r *realNetwork) listen() error {
	config := r.config.Real
	if config.JWTSecret == nil {
		return nil
	}
	listener, err := net.Listen("tcp", config.EngineAddress)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrEngineAddress, err)
	}
	r.closers = append(r.closers, func() error { listener.Close(); return nil })
	server, err := rpcapi.NewServer(rpcapi.Config{
		Backend: backend{r.Node}, Version: r.config.Version, Arrivals: &r.arrivals,
		APIs: []rpc.API{{Namespace: "engine", Service: r.engineAPI()}}, BodyLimit: engine.MaxRequestBytes, EngineOf: r.api,
	})
	if err != nil {
		return err
	}
	web := &webServer{server, gethnode.NewHTTPHandlerStack(server, nil, config.EngineHosts, config.JWTSecret, true), r.config.Log}
	r.engineURL = "http://" + listener.Addr().String()
	r.loops = append(r.loops, func(ctx context.Context) error {
		r.config.Log.Info("Waiting for a consensus client", "engine", r.engineURL)
		return web.run(ctx, listener)
	})
	return nil
}

func (r *realNetwork) engineAPI() *engine.API {
	return engine.New(engine.Config{
		Rules: r.config.Genesis.Ethereum.Config, Chain: r.real, Store: r.store,
		Wait: r.config.Real.engineWait, Version: r.config.Version, Log: r.config.Log,
	})
}

// Engine returns the URL of the node's Engine API, or "" if it has none.
func (n *Node) Engine() string { return n.engineURL }
