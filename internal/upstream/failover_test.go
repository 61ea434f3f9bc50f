package upstream

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
)

func TestFailsOverAndStays(t *testing.T) {
	for name, fault := range map[string]http.Handler{
		"down":         hangUp,
		"refusing":     answer(http.StatusUnauthorized, ""),
		"rate-limited": answer(http.StatusOK, `{"error":{"code":-32005,"message":"slow","data":{"backoff_seconds":30}}}`),
		"nonsense":     answer(http.StatusOK, `{"result":"seven"}`),
	} {
		var requests atomic.Int64
		c := dial(t, serve(t, counted(fault, &requests)), serve(t, newMockNode(2).handler(t, "eth")))
		for range 3 {
			if head, err := c.Head(t.Context()); head != 2 || err != nil {
				t.Errorf("%s: %d, %v", name, head, err)
			}
		}
		if requests.Load() != 1 {
			t.Errorf("%s: asked %d times, want once", name, requests.Load())
		}
	}
}

func TestReturnsToTheFirstUpstream(t *testing.T) {
	c := dial(t, serve(t, inTurn(hangUp, newMockNode(1).handler(t, "eth"))), serve(t, newMockNode(2).handler(t, "eth")))
	c.timing.demotion, c.timing.firstPause, c.timing.maxPause = 0, time.Minute, time.Minute
	for _, want := range []uint64{2, 1} {
		if head, err := c.Head(t.Context()); head != want || err != nil {
			t.Errorf("got %d, %v; want %d", head, err, want)
		}
	}
}

func TestLeavesAnUpstreamThatOutlastsTheCaller(t *testing.T) {
	c := dial(t, serve(t, hang), serve(t, newMockNode(2).handler(t, "eth")))
	for c.endpoints[0].demotedUntil().IsZero() {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		_, err := c.Head(ctx)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
	}
	if head, err := c.Head(t.Context()); head != 2 || err != nil {
		t.Errorf("got %d, %v", head, err)
	}
}

func TestLeavesAnUpstreamWhoseHeadIsStuck(t *testing.T) {
	c := dial(t, serve(t, newMockNode(2).handler(t, "eth")), serve(t, newMockNode(5).handler(t, "eth")))
	for _, step := range []struct {
		stuck time.Duration
		want  uint64
	}{{time.Hour, 2}, {-1, 5}, {-1, 5}} {
		c.timing.stuck = step.stuck
		if head, err := c.Latest(t.Context(), nil); err != nil || head.Number.Uint64() != step.want {
			t.Fatalf("got %v, %v; want block %d", head, err, step.want)
		}
	}
}

func TestCallerRefusesAnswers(t *testing.T) {
	node := newMockNode(2)
	c := dial(t, serve(t, node.handler(t, "eth", "debug")), serve(t, node.handler(t, "eth", "debug")))
	errFalse := errors.New("a node is missing")
	for _, refusals := range []int{1, 2} {
		answers := 0
		err := c.Witness(t.Context(), node.chain[1], func(*proof.Witness) error {
			if answers++; answers <= refusals {
				return errFalse
			}
			return nil
		})
		if answers != 2 || (err == nil) != (refusals == 1) || err != nil && !errors.Is(err, errFalse) {
			t.Errorf("%d refusals: %d answers, %v", refusals, answers, err)
		}
	}
	if _, err := c.Latest(t.Context(), func(*types.Header) error { return errFalse }); !errors.Is(err, errFalse) {
		t.Errorf("a refused head gives %v", err)
	}
}

func TestFalseAnswersAreNotBelieved(t *testing.T) {
	node := newMockNode(2)
	result := func(header *types.Header) *Client {
		text, _ := mockBlock{header: header}.MarshalJSON()
		return dial(t, serve(t, answer(http.StatusOK, `{"result":`+string(text)+`}`)))
	}
	other, want := result(node.chain[2]), node.chain[1].Hash()
	_, err := other.Header(t.Context(), want)
	wantError(t, err, "not "+want.Hex())
	_, err = other.Block(t.Context(), want)
	wantError(t, err, "not "+want.Hex())
	_, err = other.BlockByNumber(t.Context(), 1)
	wantError(t, err, "block 2, not 1")

	for part, change := range map[string]func(*types.Header){
		"transactions": func(h *types.Header) { h.TxHash[0]++ },
		"uncles":       func(h *types.Header) { h.UncleHash[0]++ },
		"withdrawals":  func(h *types.Header) { h.BaseFee, h.WithdrawalsHash = common.Big1, &common.Hash{1} },
	} {
		header := types.CopyHeader(node.chain[1])
		change(header)
		_, err = result(header).Block(t.Context(), header.Hash())
		wantError(t, err, "the "+part+" are not those")
	}
	_, err = dial(t, serve(t, answer(http.StatusOK, `{"result":"0x00"}`))).Code(t.Context(), common.Hash{1})
	wantError(t, err, "does not have the hash")
}

func TestRequireChain(t *testing.T) {
	wrong := serve(t, answer(http.StatusOK, `{"result":"0x1"}`))
	c := dial(t, wrong, serve(t, newMockNode(2).handler(t, "eth")))
	c.RequireChain(1337)
	if head, err := c.Head(t.Context()); head != 2 || err != nil {
		t.Errorf("got %d, %v", head, err)
	}
	c = dial(t, wrong)
	c.RequireChain(1337)
	if _, err := c.Head(t.Context()); !errors.Is(err, ErrWrongChain) {
		t.Errorf("got %v", err)
	}
}

func TestWaitsForAnImport(t *testing.T) {
	node := newMockNode(2)
	absent := answer(http.StatusOK, rpcError(-32000, "block 0x12 not found"))
	c := dial(t, serve(t, inTurn(absent, answer(http.StatusOK, `{"result":null}`), node.handler(t, "eth", "debug"))))
	c.timing.importing = time.Minute
	if err := c.Witness(t.Context(), node.chain[2], acceptAny); err != nil {
		t.Error(err)
	}
	if err := dial(t, serve(t, absent)).Witness(t.Context(), node.chain[2], acceptAny); !errors.Is(err, ErrNotFound) {
		t.Errorf("for a block that never comes: %v", err)
	}
}

func TestSendsTransactions(t *testing.T) {
	known := answer(http.StatusOK, rpcError(-32000, "already known"))
	taken := answer(http.StatusOK, `{"result":"0x01"}`)
	for name, c := range map[string]struct {
		first, second http.Handler
		want          string
	}{
		"taken":                 {taken, hangUp, ""},
		"refused":               {known, taken, "already known"},
		"rate-limited":          {answer(http.StatusOK, rpcError(codeRateLimit, "slow")), taken, ""},
		"first answer was lost": {hangUp, known, ""},
	} {
		err := dial(t, serve(t, c.first), serve(t, c.second)).SendRawTransaction(t.Context(), []byte{1})
		refusal, _ := errors.AsType[*Refusal](err)
		if (err == nil) != (c.want == "") || err != nil && (refusal == nil || refusal.Message != c.want || refusal.Code != -32000) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}
