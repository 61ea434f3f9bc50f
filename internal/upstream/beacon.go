package upstream

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/rpc"
)

// maxBeaconAnswer has room for about 70 updates that each bring a sync committee.
const maxBeaconAnswer = 4 << 20

// Beacon asks beacon nodes, which stand in for each other as a Client's upstreams
// do. Its caller polls, so a request tries each of them only once, unless one
// asks for a short pause. It is safe for concurrent use.
type Beacon struct{ client *Client }

// NewBeacon returns a Beacon that takes a client's URLs for those of the Beacon API.
func NewBeacon(client *Client) Beacon { return Beacon{client} }

// LightClient offers the answers for a path under light_client/ until accept takes one.
func (b Beacon) LightClient(ctx context.Context, path string, query url.Values, accept func(answer []byte) error) error {
	ctx, cancel := context.WithTimeout(ctx, b.client.timing.call)
	defer cancel()
	name, _, _ := strings.Cut(path, "/")
	return b.client.ask(ctx, func(ctx context.Context, up caller) error {
		var retryAfter time.Duration
		answer, err := up.getBeacon(withRetryAfter(ctx, &retryAfter), "eth/v1/beacon/light_client/"+path, query)
		if err == nil {
			return up.falseAnswer(name, accept(answer))
		}
		f := up.classify(name, err, retryAfter)
		if f.kind != rateLimited {
			f.kind, f.cause = final, nil // the causes are those of JSON-RPC
		}
		return f
	})
}

// Rotate has the beacon node that is asked first asked last for a while.
func (b Beacon) Rotate() { b.client.candidates()[0].demote(b.client.timing.demotion) }

// getBeacon adds a path and a query to those of the upstream's URL, which may hold a key.
func (c caller) getBeacon(ctx context.Context, path string, query url.Values) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	target := c.url.JoinPath(path)
	target.RawQuery = strings.Trim(target.RawQuery+"&"+query.Encode(), "&")
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/json")
	c.calls.Add(1)
	response, err := c.web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBeaconAnswer+1))
	switch {
	case response.StatusCode != http.StatusOK:
		return nil, rpc.HTTPError{StatusCode: response.StatusCode, Body: body}
	case len(body) > maxBeaconAnswer:
		return nil, fmt.Errorf("the answer is larger than the limit of %d MiB", maxBeaconAnswer>>20)
	}
	return body, err
}
