// Package remote takes blocks and their witnesses from the user's own node,
// over JSON-RPC.
package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/ethereum/go-ethereum/rpc"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// timing is how patient a Client is.
type timing struct {
	call, witness        time.Duration // for one try
	firstPause, maxPause time.Duration // between tries
	poll                 time.Duration // between looks for a new block
}

var defaultTiming = timing{
	call: 15 * time.Second, witness: 2 * time.Minute,
	firstPause: 250 * time.Millisecond, maxPause: 15 * time.Second,
	poll: 500 * time.Millisecond,
}

const (
	maxTries = 5
	// A node that has answered before and now does not is probably restarting.
	maxTriesInOutage = 10
)

// Client is a connection to a node. Nothing that it logs or returns shows more
// of the URL than scheme and host, because the rest may hold an API key.
type Client struct {
	rpc       *rpc.Client
	transport *transport
	origin    string
	secrets   *strings.Replacer
	timing    timing
	answered  atomic.Bool
}

// New returns a client for an HTTP or HTTPS URL. It does not connect yet.
func New(rawURL string) (*Client, error) {
	if !strings.Contains(rawURL, "://") {
		rawURL = "http://" + rawURL
	}
	u, err := url.Parse(rawURL)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the node's URL must look like http://127.0.0.1:8545 or https://host/path")
	}
	c := &Client{
		transport: &transport{Transport: http.DefaultTransport.(*http.Transport).Clone(), limit: input.MaxDocument},
		origin:    u.Scheme + "://" + u.Host,
		secrets:   secretsOf(u),
		timing:    defaultTiming,
	}
	web := &http.Client{Transport: c.transport, CheckRedirect: sameOrigin}
	if c.rpc, err = rpc.DialOptions(context.Background(), u.String(), rpc.WithHTTPClient(web)); err != nil {
		return nil, errors.New(c.describe(err))
	}
	return c, nil
}

// secretsOf returns a replacer that hides the parts of a URL that may be keys,
// should a server repeat them in an error.
func secretsOf(u *url.URL) *strings.Replacer {
	const shortestKey = 8 // spares "v3" and "rpc"
	parts := append(strings.Split(u.Path, "/"), u.User.Username())
	for name, values := range u.Query() {
		parts = append(append(parts, name), values...)
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return len(part) < shortestKey })
	if password, _ := u.User.Password(); password != "" {
		parts = append(parts, password)
	}
	slices.SortFunc(parts, func(a, b string) int { return len(b) - len(a) }) // one may start another
	var pairs []string
	for _, part := range parts {
		pairs = append(pairs, part, "***", url.QueryEscape(part), "***")
	}
	return strings.NewReplacer(pairs...)
}

// String returns the node's scheme and host.
func (c *Client) String() string { return c.origin }

// Close closes the connections.
func (c *Client) Close() {
	c.rpc.Close()
	c.transport.CloseIdleConnections()
}

// call returns a method's result, which may be null. It tries again, at longer
// and longer intervals, unless the failure is bound to recur.
func (c *Client) call(ctx context.Context, method string, params ...any) (json.RawMessage, error) {
	timeout := c.timing.call
	if method == witnessMethod {
		timeout = c.timing.witness
	}
	tries := 0
	try := func() (result json.RawMessage, err error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		tries++
		if err = c.rpc.CallContext(ctx, &result, method, params...); err != nil && tries >= c.triesFor(err) {
			err = backoff.Permanent(err)
		}
		return result, err
	}
	pauses := &backoff.ExponentialBackOff{
		InitialInterval: c.timing.firstPause, MaxInterval: c.timing.maxPause, Multiplier: 2, RandomizationFactor: 0.2,
	}
	result, err := backoff.Retry(ctx, try, backoff.WithBackOff(pauses), backoff.WithMaxElapsedTime(0),
		backoff.WithNotify(func(err error, pause time.Duration) {
			slog.Warn("Asking the node again", "node", c.origin, "method", method, "in", pause.Round(time.Millisecond), "err", c.describe(err))
		}))
	switch {
	case err == nil:
		c.answered.Store(true)
		return result, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case method == witnessMethod && lacksMethod(err):
		return nil, fmt.Errorf("the node at %s does not offer %s: use a client that has it, with the debug API enabled (geth and reth: --http.api eth,debug)", c, method)
	case tries > 1:
		return nil, fmt.Errorf("%s at %s failed %d times: %s", method, c, tries, c.describe(err))
	}
	return nil, fmt.Errorf("%s at %s: %s", method, c, c.describe(err))
}

// The error codes of JSON-RPC 2.0.
const (
	codeNoMethod      = -32601
	codeInvalidParams = -32602
)

// triesFor returns how many tries a call deserves that fails like this.
func (c *Client) triesFor(err error) int {
	status, isStatus := errors.AsType[rpc.HTTPError](err)
	reply, isReply := errors.AsType[rpc.Error](err)
	switch {
	case lacksMethod(err), errors.Is(err, errRedirect), errors.Is(err, errTooLarge),
		isReply && reply.ErrorCode() == codeInvalidParams,
		isStatus && status.StatusCode < 500 && status.StatusCode != http.StatusTooManyRequests && status.StatusCode != http.StatusRequestTimeout:
		return 1
	case isReply || !c.answered.Load():
		return maxTries
	}
	return maxTriesInOutage
}

// noMethod matches how providers that have their own codes refuse a method.
var noMethod = regexp.MustCompile(`(?i)-32601|method.{0,60}(not (found|supported|available|allowed|whitelisted)|does not exist)|unsupported method`)

func lacksMethod(err error) bool {
	reply, isReply := errors.AsType[rpc.Error](err)
	_, isStatus := errors.AsType[rpc.HTTPError](err)
	return isReply && reply.ErrorCode() == codeNoMethod || (isReply || isStatus) && noMethod.MatchString(err.Error())
}

// describe words a failed call's error without the URL.
func (c *Client) describe(err error) string {
	if status, ok := errors.AsType[rpc.HTTPError](err); ok {
		return fmt.Sprintf("HTTP %d %s", status.StatusCode, http.StatusText(status.StatusCode))
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	_, notJSON := errors.AsType[*json.SyntaxError](err)
	_, isReply := errors.AsType[rpc.Error](err)
	switch text := c.secrets.Replace(err.Error()); {
	case errors.Is(err, context.DeadlineExceeded):
		return "no answer in time"
	case notJSON:
		return "the answer is not JSON-RPC"
	case isReply:
		return fmt.Sprintf("the node says %.300q", text)
	default:
		return text
	}
}
