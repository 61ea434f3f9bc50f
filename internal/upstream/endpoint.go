package upstream

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"
	"golang.org/x/time/rate"

	"github.com/shallownode/shallownode/internal/stall"
)

var errBadURL = errors.New("the node's URL must look like http://127.0.0.1:8545 or https://rpc.example")

// endpoint is one upstream, and what all requests have learnt about it.
type endpoint struct {
	url       *url.URL
	web       *http.Client
	rpc       *rpc.Client
	transport *transport
	origin    string // scheme and host
	secrets   *strings.Replacer

	queue           queue
	calls, failures atomic.Uint64
	warnings        rate.Sometimes // a wave's calls fail together, and an outage lasts

	answered    atomic.Bool  // ever
	onChain     atomic.Bool  // its chain ID was checked
	listed      atomic.Bool  // the last block that it gave is one that has an access list
	witnessForm atomic.Int32 // the index in witnessForms that last worked

	mu              sync.Mutex
	paused, demoted time.Time // until when
	head            common.Hash
	headSince       time.Time
	lacking         map[string]lack // by optional method
}

// lack is an upstream's word that it does not have a method.
type lack struct {
	err   error
	until time.Time
}

// lackMemory is how long an upstream is not asked again for a method that it lacks.
const lackMemory = 10 * time.Minute

func isOptional(method string) bool {
	return strings.HasPrefix(method, "debug_") || method == blockListMethod || method == callListMethod
}

// comesInWaves reports whether a method's calls go through the queue.
func comesInWaves(method string) bool {
	return method == proofMethod || method == codeMethod || method == callListMethod
}

func newEndpoint(via http.RoundTripper, rawURL string) (*endpoint, error) {
	if !strings.Contains(rawURL, "://") {
		rawURL = "http://" + rawURL
	}
	u, err := url.Parse(rawURL)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errBadURL
	}
	e := &endpoint{
		url:       u,
		transport: &transport{next: via, limit: maxAnswer},
		origin:    u.Scheme + "://" + u.Host,
		secrets:   secretsOf(u),
		queue:     queue{turns: make(chan struct{}, maxRequests)},
		warnings:  rate.Sometimes{Interval: 10 * time.Second},
		lacking:   make(map[string]lack),
	}
	e.web = &http.Client{Transport: e.transport, CheckRedirect: sameOrigin}
	if e.rpc, err = rpc.DialOptions(context.Background(), u.String(), rpc.WithHTTPClient(e.web)); err != nil {
		return nil, errBadURL
	}
	return e, nil
}

// secretsOf returns a replacer that hides the parts of a URL that may be keys,
// and any more, should a server repeat them in an error.
func secretsOf(u *url.URL, more ...string) *strings.Replacer {
	const shortestKey = 8 // spares "v3" and "rpc"
	parts := slices.Concat(strings.Split(u.Path, "/"), more, []string{u.User.Username()})
	for name, values := range u.Query() {
		parts = append(append(parts, name), values...)
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return len(part) < shortestKey })
	password, _ := u.User.Password()
	parts = append(parts, password, u.RawQuery, u.Path) // these at any length
	if u.User != nil {
		parts = append(parts, base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)))
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" || part == "/" })
	slices.SortFunc(parts, func(a, b string) int { return len(b) - len(a) }) // one may start another
	var pairs []string
	for _, part := range parts {
		pairs = append(pairs, part, "***", url.QueryEscape(part), "***", url.PathEscape(part), "***")
	}
	return strings.NewReplacer(pairs...)
}

func (e *endpoint) close() {
	e.rpc.Close()
	e.transport.closeIdle()
}

// pause keeps every request away for a while.
func (e *endpoint) pause(d time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if until := time.Now().Add(d); until.After(e.paused) {
		e.paused = until
	}
}

func (e *endpoint) pausedUntil() time.Time {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.paused
}

// demote has requests try the other upstreams first for a while.
func (e *endpoint) demote(d time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.demoted = time.Now().Add(d)
}

// demotedUntil returns the zero time if the upstream has its usual place.
func (e *endpoint) demotedUntil() time.Time {
	e.mu.Lock()
	defer e.mu.Unlock()
	if time.Now().After(e.demoted) {
		return time.Time{}
	}
	return e.demoted
}

// sawHead notes the upstream's head, and returns how long it has been that.
func (e *endpoint) sawHead(hash common.Hash) time.Duration {
	e.mu.Lock()
	defer e.mu.Unlock()
	if hash != e.head {
		e.head, e.headSince = hash, time.Now()
	}
	return time.Since(e.headSince)
}

// caller makes the calls of one try. Its errors are all of type *failure.
type caller struct {
	*endpoint
	timeout, witnessTimeout time.Duration
}

// call calls a method once, in a request of its own.
func (c caller) call(ctx context.Context, method string, params ...any) (result json.RawMessage, err error) {
	if err := c.lacks(method); err != nil {
		return nil, err
	}
	timeout := c.timeout
	if strings.HasPrefix(method, witnessMethod) {
		timeout = c.witnessTimeout
	}
	var retryAfter time.Duration
	ctx, cancel := stall.WithTimeout(withRetryAfter(ctx, &retryAfter), timeout)
	defer cancel()
	c.calls.Add(1)
	err = c.rpc.CallContext(ctx, &result, method, params...)
	return result, c.outcome(method, result, err, retryAfter)
}

// outcome returns a call's failure, if any. A null result is one of the kind notYet.
func (e *endpoint) outcome(method string, result json.RawMessage, err error, retryAfter time.Duration) error {
	if err != nil {
		f := e.classify(method, err, retryAfter)
		if f.noMethod && isOptional(method) {
			e.noteLack(method, f)
		}
		return f
	}
	e.answered.Store(true)
	if len(result) == 0 || string(result) == "null" {
		return e.missing(method)
	}
	return nil
}

func (e *endpoint) noteLack(method string, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.lacking[method] = lack{err, time.Now().Add(lackMemory)}
}

// lacks returns the error with which the upstream has lately refused a method, or nil.
func (e *endpoint) lacks(method string) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if known := e.lacking[method]; time.Now().Before(known.until) {
		return known.err
	}
	return nil
}

// callFor calls a method, and decodes its result.
func callFor[T any](ctx context.Context, c caller, method string, params ...any) (decoded T, err error) {
	call := c.call
	if comesInWaves(method) && c.lacks(method) == nil {
		call = c.batched
	}
	result, err := call(ctx, method, params...)
	if err != nil {
		return decoded, err
	}
	return decoded, c.falseAnswer(method, json.Unmarshal(result, &decoded))
}

func (c caller) number(ctx context.Context, method string) (uint64, error) {
	number, err := callFor[hexutil.Uint64](ctx, c, method)
	return uint64(number), err
}
