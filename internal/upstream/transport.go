package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

// maxAnswer bounds an answer in memory. A witness's trie nodes and code do not count: see sieve.
const maxAnswer = 256 << 20

var (
	errRedirect = errors.New("the server redirects elsewhere, which is not followed: give the final URL")
	errTooLarge = fmt.Errorf("the answer is larger than the limit of %d MiB", maxAnswer>>20)
)

// sameOrigin follows a few redirects that keep the scheme, host, port and method.
func sameOrigin(next *http.Request, earlier []*http.Request) error {
	const maxRedirects = 3
	first := earlier[0]
	if next.URL.Scheme != first.URL.Scheme || next.URL.Host != first.URL.Host || next.Method != first.Method || len(earlier) > maxRedirects {
		return errRedirect
	}
	return nil
}

// transport bounds the size of answers, after decompression. It also does what
// go-ethereum's client does not: it reads the Retry-After header, and streams a witness.
type transport struct {
	next     http.RoundTripper
	limit    int64
	received atomic.Uint64
}

func (t *transport) closeIdle() { (&http.Client{Transport: t.next}).CloseIdleConnections() }

func (t *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if pause, ok := request.Context().Value(retryAfterKey{}).(*time.Duration); ok {
		*pause = parseRetryAfter(response.Header.Get("Retry-After"))
	}
	body := &boundedBody{countedBody{response.Body, &t.received}, t.limit}
	response.Body = body
	if s, ok := request.Context().Value(sieveKey{}).(*sieve); ok && response.StatusCode == http.StatusOK {
		if response.Body, err = s.sift(request.Context(), body); err != nil {
			return nil, err
		}
	}
	return response, nil
}

type retryAfterKey struct{}

// withRetryAfter returns a context whose requests store the pause that their answer asks for.
func withRetryAfter(ctx context.Context, pause *time.Duration) context.Context {
	return context.WithValue(ctx, retryAfterKey{}, pause)
}

// parseRetryAfter reads seconds or a date. Anything else is no pause.
func parseRetryAfter(header string) time.Duration {
	if date, err := http.ParseTime(header); err == nil {
		return max(time.Until(date).Round(time.Millisecond), 0)
	}
	return parseSeconds(header)
}

func parseSeconds(text string) time.Duration {
	const year = 365 * 24 * 3600 // keeps a Duration from overflowing
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || !(seconds > 0) {
		return 0
	}
	return time.Duration(min(seconds, year) * float64(time.Second))
}

type boundedBody struct {
	io.ReadCloser
	left int64
}

func (b *boundedBody) Read(p []byte) (int, error) {
	if b.left < 0 {
		return 0, errTooLarge
	}
	n, err := b.ReadCloser.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, errTooLarge
	}
	return n, err
}

type countedBody struct {
	io.ReadCloser
	total *atomic.Uint64
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.total.Add(uint64(n))
	return n, err
}
