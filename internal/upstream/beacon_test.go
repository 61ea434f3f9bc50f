package upstream

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
)

const beaconKey = "k3y0a1b2c3d4e5f6"

// beaconAt returns a Beacon for servers whose URLs have a key in every place.
func beaconAt(t *testing.T, handlers ...http.HandlerFunc) Beacon {
	var urls []string
	for _, handler := range handlers {
		server := httptest.NewServer(handler)
		t.Cleanup(server.Close)
		urls = append(urls, fmt.Sprintf("http://user:%[1]s@%[2]s/v1/%[1]s/?key=%[1]s", beaconKey, server.Listener.Addr()))
	}
	client := testkit.Must(New(urls...))(t)
	t.Cleanup(client.Close)
	return NewBeacon(client)
}

func TestBeaconKeepsTheURL(t *testing.T) {
	beacon := beaconAt(t, func(out http.ResponseWriter, request *http.Request) {
		user, password, _ := request.BasicAuth()
		fmt.Fprintf(out, "%s:%s %s", user, password, request.URL)
	})
	want := fmt.Sprintf("user:%[1]s /v1/%[1]s/eth/v1/beacon/light_client/updates?key=%[1]s&count=2", beaconKey)
	testkit.Check(t, beacon.LightClient(t.Context(), "updates", url.Values{"count": {"2"}}, func(answer []byte) error {
		if string(answer) != want {
			t.Errorf("the request was %s, want %s", answer, want)
		}
		return nil
	}))
}

func TestBeaconFailures(t *testing.T) {
	honest := func(out http.ResponseWriter, _ *http.Request) { fmt.Fprint(out, "true") }
	accept := func(answer []byte) error {
		if string(answer) != "true" {
			return errors.New("forged: " + string(answer))
		}
		return nil
	}
	for want, faulty := range map[string]http.HandlerFunc{
		"forged": func(out http.ResponseWriter, r *http.Request) { fmt.Fprint(out, r.URL) },
		"HTTP 404": func(out http.ResponseWriter, r *http.Request) {
			http.Error(out, "block not found "+r.URL.String(), http.StatusNotFound)
		},
		"HTTP 502": func(out http.ResponseWriter, _ *http.Request) { out.WriteHeader(http.StatusBadGateway) },
		"EOF":      func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"4 MiB":    func(out http.ResponseWriter, _ *http.Request) { _, _ = out.Write(make([]byte, maxBeaconAnswer+1)) },
		"redirects elsewhere": func(out http.ResponseWriter, r *http.Request) {
			http.Redirect(out, r, "https://"+r.Host+r.URL.String(), http.StatusFound)
		},
		"a pause of 1m0s": func(out http.ResponseWriter, _ *http.Request) {
			out.Header().Set("Retry-After", "60")
			out.WriteHeader(http.StatusTooManyRequests)
		},
	} {
		t.Run(want, func(t *testing.T) {
			alone := beaconAt(t, faulty)
			err := alone.LightClient(t.Context(), "optimistic_update", nil, accept)
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Fatalf("the error is %v", err)
			}
			if strings.Contains(err.Error(), beaconKey) {
				t.Errorf("the key is in %q", err)
			}
			if calls := alone.client.Counts().Calls; calls != 1 {
				t.Errorf("there were %d tries", calls)
			}
			testkit.Check(t, beaconAt(t, faulty, honest).LightClient(t.Context(), "optimistic_update", nil, accept))
		})
	}
}
