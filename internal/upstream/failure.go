package upstream

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/rpc"
	"github.com/go-json-experiment/json/jsontext"
)

// A failed request's error wraps the last error of every upstream, so it may be
// more than one of these.
var (
	// ErrNotFound means that an upstream does not have the block, or not yet.
	ErrNotFound = errors.New("the node does not have it")
	// ErrPruned means that an upstream no longer has the block, or its state.
	ErrPruned = errors.New("the node no longer has it")
	// ErrWrongChain means that an upstream is not on the chain that was required.
	ErrWrongChain = errors.New("the node is on another chain")

	// errUnsupported means that an upstream lacks the method, or that form of it.
	errUnsupported = errors.New("the node does not take this call")
)

// Refusal is a JSON-RPC error from an upstream, without the URL's secrets. It is
// an rpc.Error and an rpc.DataError, so a server passes it on as it is.
type Refusal struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data"`
}

func (r *Refusal) Error() string { return r.Message }

// ErrorCode implements rpc.Error.
func (r *Refusal) ErrorCode() int { return r.Code }

// ErrorData implements rpc.DataError.
func (r *Refusal) ErrorData() any {
	if len(r.Data) == 0 {
		return nil
	}
	return r.Data
}

// backoff returns the pause that a rate limit asks for, at either of the places
// where hosted nodes put it.
func (r *Refusal) backoff() time.Duration {
	type limit struct {
		Seconds json.Number `json:"backoff_seconds"`
	}
	var data struct {
		limit
		Rate limit `json:"rate"`
	}
	_ = json.Unmarshal(r.Data, &data) // the data may be anything
	return parseSeconds(string(cmp.Or(data.Seconds, data.Rate.Seconds)))
}

// kind says what to do about a failure: see Client.
type kind int

const (
	passing kind = iota
	rateLimited
	notYet
	final
)

// failure is the error of one try at one upstream.
type failure struct {
	kind  kind
	text  string        // free of secrets
	cause error         // for errors.Is; may be nil
	reply *Refusal      // if the upstream sent a JSON-RPC error
	pause time.Duration // if it asked for one

	noMethod   bool // the upstream lacks the method in any form
	batchLimit bool // if the call was in a batch, that was too large
}

func (f *failure) Error() string { return f.text }

func (f *failure) Unwrap() error { return f.cause }

func kindOf(err error) kind {
	if f, ok := errors.AsType[*failure](err); ok {
		return f.kind
	}
	return final
}

func (e *endpoint) missing(method string) error {
	return &failure{kind: notYet, cause: ErrNotFound, text: fmt.Sprintf("%s at %s: %v", method, e.origin, ErrNotFound)}
}

// falseAnswer blames an upstream for an answer that did not pass a check. It
// returns nil if there is no reason.
func (e *endpoint) falseAnswer(method string, reason error) error {
	if reason == nil {
		return nil
	}
	return &failure{kind: final, cause: reason, text: fmt.Sprintf("%s at %s: %.500s", method, e.origin, e.secrets.Replace(reason.Error()))}
}

// Error codes of JSON-RPC 2.0, of EIP-1474 and of EIP-4444.
const (
	codeNoMethod      = -32601
	codeInvalidParams = -32602
	codeRateLimit     = -32005
	codePruned        = 4444
)

// Most conditions have no code of their own, so they are told by the words that
// clients and hosted nodes use.
var (
	saysNoMethod  = regexp.MustCompile(`(?i)-32601|method.{0,60}(not (found|supported|available|allowed|whitelisted)|does not exist)|unsupported method`)
	saysRateLimit = regexp.MustCompile(`(?i)rate.?limit|too many requests`)
	saysPruned    = regexp.MustCompile(`(?i)pruned|missing trie node|historical state|state.{0,80}(not available|unavailable)`)
	saysNotFound  = regexp.MustCompile(`(?i)(block|header).{0,120}not found|unknown block|unable to find block|outside the head-capture witness cache window`)

	saysProofWindow = regexp.MustCompile(`(?i)exceeds maximum proof window`)
)

// classify turns the error of go-ethereum's client, which may hold the URL, into a failure.
func (e *endpoint) classify(method string, err error, retryAfter time.Duration) *failure {
	status, reply, reason := e.dissect(err)
	f := &failure{reply: reply, pause: retryAfter}
	code, said := 0, ""
	if reply != nil {
		code, said, f.pause = reply.Code, reply.Message, max(retryAfter, reply.backoff())
	} else if status != 0 {
		said = reason
	}
	f.noMethod = code == codeNoMethod || saysNoMethod.MatchString(said)
	// Some servers answer a batch that they refuse with one error, and not with a list.
	f.batchLimit = saysBatchLimit.MatchString(said) || errors.Is(err, rpc.ErrMissingBatchResponse) || errors.As(err, new(*json.UnmarshalTypeError))
	switch {
	case status == http.StatusTooManyRequests, code == http.StatusTooManyRequests, code == codeRateLimit, saysRateLimit.MatchString(said):
		f.kind = rateLimited
	case saysProofWindow.MatchString(said): // comes with codeInvalidParams
		f.kind, f.cause = final, ErrPruned
		reason += ": by default reth proves only its newest block, so start it with --rpc.eth-proof-window 128"
	case f.noMethod, code == codeInvalidParams && !saysNotFound.MatchString(said):
		f.kind, f.cause = final, errUnsupported
	case code == codePruned, saysPruned.MatchString(said):
		f.kind, f.cause = final, ErrPruned
	case saysNotFound.MatchString(said):
		f.kind, f.cause = notYet, ErrNotFound
	case errors.Is(err, errRedirect), errors.Is(err, errTooLarge), status != 0 && status < 500 && status != http.StatusRequestTimeout:
		f.kind = final
	}
	if f.text = fmt.Sprintf("%s at %s: %s", method, e.origin, reason); f.pause > 0 {
		f.text += fmt.Sprintf(", and asks for a pause of %s", f.pause)
	}
	return f
}

// dissect returns a failed call's HTTP status, unless that is 200, the JSON-RPC
// error if there is one, and the reason in words.
func (e *endpoint) dissect(err error) (status int, reply *Refusal, reason string) {
	if response, ok := errors.AsType[rpc.HTTPError](err); ok {
		reason = strings.TrimSpace(fmt.Sprintf("HTTP %d %s", response.StatusCode, http.StatusText(response.StatusCode)))
		var body struct{ Error *Refusal }
		said := string(response.Body)
		if json.Unmarshal(response.Body, &body) == nil && body.Error != nil && body.Error.Message != "" {
			reply, said = e.withoutSecrets(*body.Error), body.Error.Message
		}
		if said = strings.Join(strings.Fields(e.secrets.Replace(said)), " "); said != "" {
			reason += fmt.Sprintf(": %.300q", said)
		}
		return response.StatusCode, reply, reason
	}
	if coded, ok := errors.AsType[rpc.Error](err); ok {
		refusal := Refusal{Code: coded.ErrorCode(), Message: coded.Error()}
		if data, ok := errors.AsType[rpc.DataError](err); ok && data.ErrorData() != nil {
			refusal.Data, _ = json.Marshal(data.ErrorData()) // it came from JSON
		}
		reply = e.withoutSecrets(refusal)
		return 0, reply, fmt.Sprintf("the node says %.300q", reply.Message)
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	if errors.As(err, new(*json.SyntaxError)) || errors.As(err, new(*jsontext.SyntacticError)) {
		return 0, nil, "the answer is not JSON-RPC"
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return 0, nil, "no answer in time"
	}
	return 0, nil, e.secrets.Replace(err.Error())
}

func (e *endpoint) withoutSecrets(r Refusal) *Refusal {
	r.Message = e.secrets.Replace(r.Message)
	if hidden := []byte(e.secrets.Replace(string(r.Data))); !bytes.Equal(hidden, r.Data) {
		if r.Data = hidden; !json.Valid(hidden) {
			r.Data = nil
		}
	}
	return &r
}
