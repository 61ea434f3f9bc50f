package remote

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

var (
	errRedirect = errors.New("the server redirects elsewhere, which is not followed: give the final URL")
	errTooLarge = fmt.Errorf("the answer is larger than the limit of %d MiB", input.MaxDocument>>20)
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

// transport bounds the size of answers, after decompression.
type transport struct {
	*http.Transport
	limit int64
}

func (t *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.Transport.RoundTrip(request)
	if err == nil {
		response.Body = &boundedBody{response.Body, t.limit}
	}
	return response, err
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
