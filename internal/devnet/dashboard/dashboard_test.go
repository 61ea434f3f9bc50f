package dashboard

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/devnet"
)

// recorder is a network that notes what it is told to do.
type recorder struct{ did string }

func (r *recorder) Heal() { r.did = "heal" }

func (r *recorder) View(_ context.Context, depth uint64) devnet.View {
	r.did = fmt.Sprint("view ", depth)
	return devnet.View{Height: 7}
}

func (r *recorder) OpenBlock(_ context.Context, hash common.Hash) (*devnet.BlockContents, error) {
	if hash == (common.Hash{}) {
		return nil, errors.New("no such block")
	}
	r.did = "open " + hash.Hex()
	return &devnet.BlockContents{}, nil
}

func (r *recorder) Partition(names []string) error {
	r.did = "partition " + strings.Join(names, " ")
	return nil
}

func (r *recorder) Kill(name string) error {
	if name == "nobody" {
		return errors.New("no such node")
	}
	r.did = "kill " + name
	return nil
}

func (r *recorder) Restart(_ context.Context, name string) error {
	r.did = "restart " + name
	return nil
}

func TestRequests(t *testing.T) {
	const (
		home = "http://127.0.0.1:8551"
		kill = "POST " + home + "/api/kill"
		node = `{"node": "a"}`
	)
	type header = map[string]string
	for _, test := range []struct {
		name, request, body string
		header              header
		status              int
		did                 string
	}{
		{"page", "GET " + home + "/", "", nil, 200, ""},
		{"script", "GET http://localhost:1/main.js", "", nil, 200, ""},
		{"state", "GET http://[::1]:8551/api/state", "", nil, 200, "view 120"},
		{"a deeper state", "GET " + home + "/api/state?depth=500", "", nil, 200, "view 500"},
		{"block", "GET " + home + "/api/block?hash=" + common.MaxHash.Hex(), "", nil, 200, "open " + common.MaxHash.Hex()},
		{"kill from the page", kill, node, header{"Origin": home, "Sec-Fetch-Site": "same-origin"}, 204, "kill a"},
		{"restart from curl", "POST " + home + "/api/restart", node, nil, 204, "restart a"},
		{"partition", "POST " + home + "/api/partition", `{"nodes": ["a", "b"]}`, nil, 204, "partition a b"},
		{"heal", "POST " + home + "/api/heal", `{}`, nil, 204, "heal"},

		{"another site", kill, node, header{"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"}, 403, ""},
		{"another site in an old browser", kill, node, header{"Origin": "https://other.example"}, 403, ""},
		{"another port", kill, node, header{"Origin": "http://127.0.0.1:3000", "Sec-Fetch-Site": "same-site"}, 403, ""},
		{"a local file", kill, node, header{"Origin": "null"}, 403, ""},
		{"a form", kill, node, header{"Content-Type": "text/plain"}, 415, ""},
		{"a link", "GET " + home + "/api/kill", node, nil, 405, ""},
		{"a preflight", "OPTIONS " + home + "/api/kill", "", header{"Origin": "https://other.example"}, 405, ""},
		{"a rebound name", "POST http://other.example:8551/api/kill", node, header{"Sec-Fetch-Site": "same-origin"}, 403, ""},
		{"a rebound name that looks local", "GET http://127.0.0.1.other.example/api/state", "", nil, 403, ""},

		{"a negative depth", "GET " + home + "/api/state?depth=-1", "", nil, 400, ""},
		{"an unknown block", "GET " + home + "/api/block?hash=" + common.Hash{}.Hex(), "", nil, 404, ""},
		{"a short hash", "GET " + home + "/api/block?hash=0x12", "", nil, 400, ""},
		{"no hash", "GET " + home + "/api/block", "", nil, 400, ""},
		{"an unknown node", kill, `{"node": "nobody"}`, nil, 422, ""},
		{"a misspelt field", kill, `{"name": "a"}`, nil, 400, ""},
		{"a long body", kill, `{"node": "` + strings.Repeat("a", maxRequestBytes) + `"}`, nil, 400, ""},
	} {
		t.Run(test.name, func(t *testing.T) {
			method, url, _ := strings.Cut(test.request, " ")
			request := httptest.NewRequest(method, url, strings.NewReader(test.body))
			request.Header.Set("Content-Type", "application/json")
			for name, value := range test.header {
				request.Header.Set(name, value)
			}
			network, response := &recorder{}, httptest.NewRecorder()
			handler(t.Context(), network).ServeHTTP(response, request)
			if response.Code != test.status || network.did != test.did {
				t.Errorf("status %d and did %q, want %d and %q: %s", response.Code, network.did, test.status, test.did, response.Body)
			}
			if response.Header().Get("Access-Control-Allow-Origin") != "" {
				t.Error("the answer is open to other origins")
			}
			if policy := response.Header().Get("Content-Security-Policy"); response.Code == http.StatusOK && !strings.Contains(policy, "frame-ancestors 'none'") {
				t.Errorf("other sites may frame the answer: policy %q", policy)
			}
		})
	}
}

func TestFilesNameNoOtherHost(t *testing.T) {
	names, err := fs.Glob(files, "static/*")
	if err != nil || len(names) == 0 {
		t.Fatalf("no files: %v", err)
	}
	for _, name := range names {
		text, err := files.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, url := range regexp.MustCompile(`\w+://[^"]*`).FindAllString(string(text), -1) {
			if url != "http://www.w3.org/2000/svg" { // a namespace, which is never fetched
				t.Errorf("%s names %s", name, url)
			}
		}
	}
}
