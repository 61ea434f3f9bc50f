package node

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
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
// Like go-ethereum, it makes the file if there is none.
func LoadJWTSecret(path string) (secret []byte, made bool, err error) {
	text, err := stream.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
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

// openEngine opens the port for a consensus client, if there is to be one. Beside
// the Engine API it serves the eth namespace, as the specification asks.
func (r *realNetwork) openEngine() (err error) {
	n, config := r.node, r.node.config.Real
	if config.JWTSecret == nil {
		return nil
	}
	if r.listener, err = net.Listen("tcp", config.EngineAddress); err != nil {
		return fmt.Errorf("%w: %w", ErrEngineAddress, err)
	}
	n.closers = append(n.closers, func() error { r.listener.Close(); return nil })
	api := engine.New(engine.Config{
		Rules: n.config.Genesis.Ethereum.Config, Chain: n.follower, Store: n.store,
		Wait: config.engineWait, Version: n.config.Version, Log: n.config.Log,
	})
	server, err := rpcapi.NewServer(rpcapi.Config{
		Backend: backend{n}, Version: n.config.Version, Arrivals: &n.arrivals,
		APIs: []rpc.API{{Namespace: "engine", Service: api}}, BodyLimit: engine.MaxRequestBytes,
	})
	if err != nil {
		return err
	}
	r.engine = &webServer{server, gethnode.NewHTTPHandlerStack(server, nil, config.EngineHosts, config.JWTSecret, true), n.config.Log}
	return nil
}

// Engine returns the URL of the node's Engine API, or "" if it has none.
func (n *Node) Engine() string {
	if n.real == nil || n.real.listener == nil {
		return ""
	}
	return "http://" + n.real.listener.Addr().String()
}
