package upstream

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/proof"
)

const testCodeBytes = 512 << 10

func numberedCode(i int) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, testCodeBytes-8), uint64(i))
}

// codeStream answers with so many codes, or with no end of them if that is negative.
func codeStream(parent *types.Header, codes int) http.Handler {
	header, _ := rlp.EncodeToBytes(parent)
	zeros := strings.Repeat("00", testCodeBytes-8)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, `{"result":{"state":{"0x01":"0xc0"},"codes":["0x"`)
		for i := 0; i != codes && r.Context().Err() == nil; i++ {
			fmt.Fprintf(w, `,"0x%s%016x"`, zeros, i)
		}
		fmt.Fprintf(w, `],"keys":null,"headers":["0x%x"]},"error":null}`, header)
	})
}

func scratchIn(t *testing.T) Scratch {
	dir := t.TempDir()
	return func() (*os.File, error) { return os.CreateTemp(dir, "") }
}

func TestOnlyALargeWitnessIsSpooled(t *testing.T) {
	chain := newMockNode(1).chain
	for codes, want := range map[int]bool{3: false, spool.InMemory/testCodeBytes + 5: true} {
		client := dial(t, serve(t, codeStream(chain[0], codes)))
		client.endpoints[0].transport.limit = 32 * testCodeBytes
		if err := client.SpooledWitness(t.Context(), chain[1], scratchIn(t), func(witness spool.Witness) error {
			if _, spooled := witness.(*spool.Spool); spooled != want || witness.Size() != codes*testCodeBytes+1 {
				t.Errorf("%d codes come as a %T of %d bytes", codes, witness, witness.Size())
			}
			index := witness.Index()
			for i := range codes {
				if code, err := index.Code(crypto.Keccak256Hash(numberedCode(i))); !bytes.Equal(code, numberedCode(i)) {
					t.Errorf("code %d of %d: %v", i, codes, err)
				}
			}
			_, err := index.Header(chain[0].Hash())
			return err
		}); err != nil {
			t.Error(err)
		}
	}
}

func TestAnEndlessWitnessIsRefusedOnce(t *testing.T) {
	var requests atomic.Int64
	chain := newMockNode(1).chain
	client := dial(t, serve(t, counted(codeStream(chain[0], -1), &requests)))
	err := client.SpooledWitness(t.Context(), chain[1], scratchIn(t), func(spool.Witness) error { return nil })
	if !errors.Is(err, proof.ErrTooLarge) || requests.Load() != 1 {
		t.Errorf("%v after %d requests", err, requests.Load())
	}
}

func TestMalformedPartsOfAWitness(t *testing.T) {
	for text, want := range map[string]string{
		`{"result":{"state":["0xzz"]}}`:  "hex data",
		`{"result":{"codes":[["0x"]]}}`:  "hex data",
		`{"result":{"state":["0x00"`:     "not JSON-RPC",
		`{"result":{"state":["0x00"}]}}`: "not JSON-RPC",
		`{"result":{"state":{"0x00"}}}`:  "not JSON-RPC",
		`{"result":{"state":`:            "not JSON-RPC",
	} {
		wantError(t, dial(t, serve(t, answer(http.StatusOK, text))).Witness(t.Context(), newMockNode(1).chain[1], acceptAny), want)
	}
}

// slowRoad is a transport whose answer comes at a MiB in ten seconds.
type slowRoad struct{ handler http.Handler }

func (s slowRoad) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	s.handler.ServeHTTP(recorder, request)
	response := recorder.Result()
	response.Body = slowBody{response.Body, request.Context()}
	return response, nil
}

type slowBody struct {
	io.ReadCloser
	ctx context.Context
}

func (b slowBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p[:min(len(p), 1<<16)])
	return n, cmp.Or(sleep(b.ctx, time.Duration(n)*10*time.Second>>20), err)
}

func TestAWitnessMayTakeAnyTimeWhileItComes(t *testing.T) {
	chain := newMockNode(1).chain
	synctest.Test(t, func(t *testing.T) {
		client, err := NewVia(slowRoad{codeStream(chain[0], 30)}, "http://upstream.invalid")
		if err != nil {
			t.Fatal(err)
		}
		defer client.Close()
		ctx, cancel := stall.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		started := time.Now()
		if err := client.Witness(ctx, chain[1], acceptAny); err != nil || time.Since(started) < 2*defaultTiming.witness {
			t.Errorf("after %s: %v", time.Since(started), err)
		}
	})
}
