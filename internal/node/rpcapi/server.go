package rpcapi

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rpc"
	"golang.org/x/sync/semaphore"
)

// The limits of a request. They equal go-ethereum's defaults.
const (
	MaxRequestBytes       = 5 << 20
	MaxBatch              = 1000
	MaxBatchResponseBytes = 25_000_000
	// CallGas caps the gas of a call, and of all the calls of a simulation.
	CallGas = 50_000_000
	// CallTimeout caps the time of a request that reads state, waits for peers included.
	CallTimeout = 5 * time.Second
)

// Config is what a server is made of.
type Config struct {
	Backend Backend
	Version string // for web3_clientVersion
	Wallet  Wallet
	// Arrivals is where the pool reports new transactions.
	Arrivals *Arrivals
	// APIs are further services. Their methods must need little memory.
	APIs []rpc.API
	// BodyLimit is the size of a request over HTTP; 0 is MaxRequestBytes.
	BodyLimit int
	// MaxHeadAge makes reads of the head fail while it is older; 0 is no limit.
	MaxHeadAge time.Duration
	// EngineOf makes this the server for a consensus client, beside the users' that it
	// names. It shares that one's count of errors, and its limits on large requests, which
	// the Engine API is free of.
	EngineOf *Server
}

// Server serves JSON-RPC over HTTP and WebSocket. Checks of the Host and Origin
// headers are left to its caller.
type Server struct {
	rpc       *rpc.Server
	api       *ethAPI
	stop      context.CancelFunc
	bodyLimit int
	engine    bool
	errors    *atomic.Uint64
}

// NewServer returns a server, which the caller must stop.
func NewServer(config Config) (*Server, error) {
	running, stop := context.WithCancel(context.Background())
	api := &ethAPI{
		backend: config.Backend, running: running, wallet: newKeyring(config.Wallet), arrivals: config.Arrivals,
		budget: newBudget(), history: newHistory(config.Backend), maxHeadAge: config.MaxHeadAge,
		filters: newFilterSet(time.Now), subscriptions: semaphore.NewWeighted(maxSubscriptions),
		fetching: semaphore.NewWeighted(1),
	}
	s := &Server{rpc.NewServer(), api, stop, cmp.Or(config.BodyLimit, MaxRequestBytes), config.EngineOf != nil, new(atomic.Uint64)}
	if users := config.EngineOf; users != nil {
		api.budget, api.history, s.errors = users.api.budget.privileged(), users.api.history, users.errors
		api.fetching = users.api.fetching
	}
	s.rpc.SetHTTPBodyLimit(s.bodyLimit)
	s.rpc.SetBatchLimits(MaxBatch, MaxBatchResponseBytes)
	err := s.rpc.RegisterName("eth", subscriptionAPI{api})
	for _, each := range append(services(api, config.Version), config.APIs...) {
		err = errors.Join(err, s.rpc.RegisterName(each.Namespace, each.Service))
	}
	return s, err
}

func services(api *ethAPI, version string) []rpc.API {
	return []rpc.API{
		{Namespace: "eth", Service: api},
		{Namespace: "debug", Service: debugAPI{api}},
		{Namespace: "shallow", Service: costAPI{api}},
		{Namespace: "txpool", Service: txpoolAPI{api}},
		{Namespace: "personal", Service: personalAPI{api}},
		{Namespace: "net", Service: netAPI{api.backend}},
		{Namespace: "web3", Service: web3API{version}},
	}
}

// Stop cancels the requests under way, closes the WebSockets, and waits until
// their subscriptions have ended.
func (s *Server) Stop() {
	s.stop()
	s.rpc.Stop()
	_ = s.api.subscriptions.Acquire(context.Background(), maxSubscriptions) // fails only with its context
}

// Each exported method of a type whose name ends in API is a JSON-RPC method.
type ethAPI struct {
	backend       Backend
	running       context.Context // ends when the server stops
	maxHeadAge    time.Duration
	wallet        *keyring
	arrivals      *Arrivals
	budget        *budget
	history       *history
	tips          tipMemo
	filters       *filterSet
	subscriptions *semaphore.Weighted
	fetching      *semaphore.Weighted // held while a block's full witness is fetched
}

// limit returns a context that ends after a time, with its message's, or when the server stops.
func (api *ethAPI) limit(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	deadline := time.Now().Add(timeout)
	if c, found := ctx.Value(claimKey{}).(*claim); found && !c.deadline.IsZero() && c.deadline.Before(deadline) {
		deadline, timeout = c.deadline, messageTimeout
	}
	ctx, cancel := context.WithDeadlineCause(ctx, deadline, timedOut(timeout))
	detach := context.AfterFunc(api.running, cancel)
	return ctx, func() { detach(); cancel() }
}

type netAPI struct{ backend Backend }

func (api netAPI) Version() string         { return api.backend.Config().ChainID.String() }
func (api netAPI) Listening() bool         { return true }
func (api netAPI) PeerCount() hexutil.Uint { return hexutil.Uint(api.backend.Peers()) }

type web3API struct{ version string }

func (api web3API) ClientVersion() string                  { return api.version }
func (api web3API) Sha3(input hexutil.Bytes) hexutil.Bytes { return crypto.Keccak256(input) }
