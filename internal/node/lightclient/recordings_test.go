package lightclient

import (
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

var recordings = map[string]struct{ checkpoint, head string }{
	"helios-capella": {"0x5afc212a7924789b2bc86acad3ab3a6ffb1f6e97253ea50bee7f4f51422c9275", "0x3c015340e234ff7f8e75ecebb11d45154a394cd896ddcfcfffc941a07b314960"},
	"nimbus-fulu":    {"0x9bcb90ec3a294591b77dd2a58e973578715cdc0e6eeeb286bc06dd120057f18b", "0x5b34070154b4331237ca3975de14df77359f7269a65b95d01b0e81c626e3151d"},
}

// recording is mainnet's answers, by kind. It gives them whatever is asked.
type recording map[string][]byte

func readRecording(t *testing.T, name string) recording {
	r := make(recording)
	for _, kind := range []string{"bootstrap", "updates", "optimistic", "finality"} {
		r[kind] = testkit.Must(os.ReadFile(publicdata.Path(t, "light-client", name, kind+".json")))(t)
	}
	return r
}

func (r recording) ServeHTTP(out http.ResponseWriter, request *http.Request) {
	for kind, answer := range r {
		if strings.Contains(request.URL.Path, "light_client/"+kind) {
			_, _ = out.Write(answer)
		}
	}
}

func (r recording) client(t *testing.T, checkpoint string) *Client {
	return New(Config{
		Chain: params.MainnetLightConfig, Checkpoint: common.HexToHash(checkpoint), Nodes: beaconOf(t, r),
		File: store.BeaconFileIn(t.TempDir()), Log: slog.New(slog.DiscardHandler),
	})
}

func TestRecordings(t *testing.T) {
	for name, want := range recordings {
		t.Run(name, func(t *testing.T) {
			r := readRecording(t, name)
			var finality struct {
				Data struct {
					Finalized struct {
						Execution struct {
							Hash common.Hash `json:"block_hash"`
						}
					} `json:"finalized_header"`
				}
			}
			testkit.Check(t, json.Unmarshal(r["finality"], &finality))
			c := r.client(t, want.checkpoint)
			testkit.Check(t, c.poll(t.Context()))
			if got, want := c.View(), (View{Head: common.HexToHash(want.head), Finalized: finality.Data.Finalized.Execution.Hash}); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		})
	}
}

// mutants returns a JSON value with one part after another left out or replaced.
// Of an array, only the first element is.
func mutants(value json.RawMessage) []json.RawMessage {
	var all []json.RawMessage
	for _, other := range []string{`null`, `{}`, `[]`, `""`, `"0x"`, `0`, `"18446744073709551615"`} {
		all = append(all, json.RawMessage(other))
	}
	var object map[string]json.RawMessage
	var array []json.RawMessage
	if json.Unmarshal(value, &object) == nil {
		for _, key := range slices.Sorted(maps.Keys(object)) {
			changed := maps.Clone(object)
			delete(changed, key)
			text, _ := json.Marshal(changed)
			all = append(all, text)
			for _, changed[key] = range mutants(object[key]) {
				text, _ := json.Marshal(changed)
				all = append(all, text)
			}
		}
	} else if json.Unmarshal(value, &array) == nil && len(array) > 0 {
		for _, array[0] = range mutants(array[0]) {
			text, _ := json.Marshal(array)
			all = append(all, text)
		}
	}
	return all
}

// A part that is not used may be anything. No other may lead to a panic, or to another block.
func TestMalformedAnswers(t *testing.T) {
	for name, want := range recordings {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := readRecording(t, name)
			c := r.client(t, want.checkpoint)
			testkit.Check(t, c.poll(t.Context()))
			honest := c.View()
			var updates []json.RawMessage
			testkit.Check(t, json.Unmarshal(r["updates"], &updates))
			for _, answer := range mutants(updates[0]) {
				_ = decoded(c.insert)(answer)
			}
			for _, kind := range []string{"optimistic", "finality"} {
				for _, r[kind] = range mutants(r[kind]) {
					if kind == "optimistic" {
						_, _ = c.pollHead(t.Context())
					} else {
						_ = c.pollFinality(t.Context())
					}
					if c.publish(nil); c.View() != honest {
						t.Fatalf("the view is %+v after %s", c.View(), r[kind])
					}
				}
			}
			for _, r["bootstrap"] = range mutants(r["bootstrap"]) {
				_ = c.bootstrapFrom(t.Context(), c.config.Checkpoint)
			}
		})
	}
}
