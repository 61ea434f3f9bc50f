package node

import (
	"net/http"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/status"
)

func wantHealth(t *testing.T, n *testNode, code int, text string) {
	t.Helper()
	for _, method := range []string{http.MethodGet, http.MethodHead} {
		if got, _ := request(t, n, method, "/health", nil); got.StatusCode != code {
			t.Errorf("%s /health gives %d, want %d", method, got.StatusCode, code)
		}
	}
	if _, body := request(t, n, http.MethodGet, "/health", nil); !strings.Contains(body, text) {
		t.Errorf("/health says %q, want %q", body, text)
	}
}

func TestHealth(t *testing.T) {
	forEachRole(t, lightRoles, func(t *testing.T, f *forge, n *testNode) {
		wantHealth(t, n, http.StatusServiceUnavailable, noPeer)
		peer := f.connect(n, producer, staller{Server: f.maker.server})
		waitFor(t, "the peer", func() bool { return n.Status().Peers == 1 })
		wantHealth(t, n, http.StatusOK, "ok")
		peer.SendHead(blockid.Ref{Number: 50})
		waitFor(t, "/health to tell of the peer's head", func() bool {
			_, body := request(t, n, http.MethodGet, "/health", nil)
			return body == "the node is syncing: it is at block 0, and has heard of block 50\n"
		})
		if got, _ := request(t, n, http.MethodGet, "/health", func(r *http.Request) { r.Host = "rebound.test" }); got.StatusCode != http.StatusForbidden {
			t.Errorf("an unlisted host name gets %d", got.StatusCode)
		}
	})
}

// The blocks of a realNet are from 1970.
func TestProviderWithAnOldHead(t *testing.T) {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	n := net.addProvider(withEngine, func(c *Config) { c.MaxHeadAge = time.Minute })
	engine := n.engine(t)
	chain := net.geth.grow(3, engine)
	method, args := forkchoiceCall(chain[2].Hash(), chain[1].Hash(), chain[1].Hash())
	engine.ask(method, args...)

	const reason = "the head is too old: block 3 is "
	wantHealth(t, n, http.StatusServiceUnavailable, reason)
	if _, err := n.client.BlockNumber(t.Context()); !strings.HasPrefix(errorText(err), reason) {
		t.Errorf("a user's eth_blockNumber: %v", err)
	}
	if err := engine.Call(nil, "eth_blockNumber"); err != nil {
		t.Errorf("the consensus client's eth_blockNumber: %v", err)
	}
	engine.ask("engine_frob")
	s := n.Status()
	for what, holds := range map[string]bool{
		"the warning":      strings.Contains(strings.Join(s.Warnings, "\n"), reason),
		"head_age_seconds": s.HeadAgeSeconds > 60,
		"finalized_height": s.FinalizedHeight == 2,
		"upstream_calls":   s.UpstreamCalls >= 3,
		"upstream_bytes":   s.UpstreamBytes > s.UpstreamCalls,
		"rpc_errors":       s.RPCErrors == 2,
	} {
		if !holds {
			t.Errorf("%s is wrong in %+v", what, s)
		}
	}
}

func TestMetricsHaveAllOfTheStatus(t *testing.T) {
	_, scraped := request(t, newTestNet(t, 1).add(shallow), http.MethodGet, "/metrics", nil)
	info := regexp.MustCompile(`shallownode_info{.*`).FindString(scraped)
	for _, field := range reflect.VisibleFields(reflect.TypeFor[status.Status]()) {
		var s status.Status
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		want := 7.0
		switch value := reflect.ValueOf(&s).Elem().FieldByIndex(field.Index); {
		case field.Anonymous:
			continue
		case name == "head_hash", name == "state_root", name == "cache_digest":
			continue // each block would make a series, and the digest is slow
		case value.Kind() == reflect.String:
			if !strings.Contains(info, name+`="`) {
				t.Errorf("%s is no label of %q", name, info)
			}
			continue
		case name == "warnings":
			s.Warnings = make([]string, 7)
		case name == "skipped":
			name, s.Skipped = "skipped_blocks", []status.Range{{From: 1, To: 3}, {From: 11, To: 14}}
		case value.Kind() == reflect.Bool:
			want = 1
			value.SetBool(true)
		default:
			value.Set(reflect.ValueOf(want).Convert(field.Type))
		}
		if !slices.ContainsFunc(statusMetrics(s), func(m metric) bool { return strings.TrimSuffix(m.name, "_total") == name && m.value == want }) {
			t.Errorf("no metric shows %s", name)
		}
	}
}

func TestAlertsNameMetricsThatExist(t *testing.T) {
	_, scraped := request(t, newTestNet(t, 1).add(shallow), http.MethodGet, "/metrics", nil)
	_, alerts, _ := strings.Cut(string(must(os.ReadFile("../../docs/service.md"))(t)), "## Alerts")
	names := regexp.MustCompile(`shallownode_\w+`).FindAllString(alerts, -1)
	if names == nil {
		t.Fatal("the alerts name no metric")
	}
	for _, name := range names {
		if !strings.Contains(scraped, "\n"+name+"{") {
			t.Errorf("there is no metric %s", name)
		}
	}
}
