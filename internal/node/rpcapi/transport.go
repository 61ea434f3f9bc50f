package rpcapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/gorilla/websocket"

	"github.com/shallownode/shallownode/internal/node/gcpace"
)

const (
	// messageTimeout caps the time of a message, its waits and all of a batch included.
	messageTimeout = 80 * time.Second
	// A message takes messageCopies times its size, and valueBytes for each value in
	// it: go-ethereum decodes an empty object into a whole call.
	messageCopies = 6
	valueBytes    = 512
	// heavyMessageBytes take more than a turn to decode.
	heavyMessageBytes = 256 << 10
)

// IsWebSocket reports whether a request asks for a WebSocket.
func IsWebSocket(request *http.Request) bool { return websocket.IsWebSocketUpgrade(request) }

// ServeHTTP answers a request, or serves a WebSocket until it is closed.
func (s *Server) ServeHTTP(out http.ResponseWriter, request *http.Request) {
	switch {
	case IsWebSocket(request):
		s.serveSocket(out, request)
		return
	case request.ContentLength == 0 || request.ContentLength > int64(s.bodyLimit):
		s.rpc.ServeHTTP(out, request) // it reads no body
		return
	}
	c := s.newClaim()
	defer c.release()
	message, err := s.receive(request.Context(), c, io.LimitReader(request.Body, int64(s.bodyLimit)))
	if limit, reached := errors.AsType[*codedError](err); reached {
		out.Header().Set("Content-Type", "application/json")
		out.WriteHeader(http.StatusServiceUnavailable)
		_, _ = out.Write(s.counted(refuse(nil, limit)))
	} else if err != nil {
		http.Error(out, "the request's body cannot be read", http.StatusBadRequest)
	} else {
		s.answer(request.Context(), c, request, message, out)
	}
}

func (s *Server) newClaim() *claim {
	return &claim{budget: s.api.budget, deadline: time.Now().Add(messageTimeout)}
}

// receive reads a message, and claims the memory for it as it comes. A consensus
// client's is not counted, since it must not wait.
func (s *Server) receive(ctx context.Context, c *claim, from io.Reader) (message []byte, err error) {
	if s.engine {
		return io.ReadAll(from)
	}
	ctx, cancel := context.WithDeadline(ctx, c.deadline)
	defer cancel()
	for err == nil {
		if len(message) == cap(message) {
			more := max(len(message)/2, 1<<10)
			if err := c.grow(ctx, more); err != nil {
				return nil, err
			}
			if len(message) > heavyMessageBytes {
				gcpace.Limit(maxGarbage)
			}
			message = append(make([]byte, 0, len(message)+more), message...)
		}
		var n int
		n, err = from.Read(message[len(message):cap(message)])
		message = message[:len(message)+n]
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return message, nil
}

// admit claims the memory into which a message is decoded, and a turn.
func (c *claim) admit(ctx context.Context, message []byte) error {
	ctx, cancel := context.WithDeadlineCause(ctx, c.deadline, timedOut(messageTimeout))
	defer cancel()
	// Each value but the first in an array or an object follows a comma.
	values := bytes.Count(message, []byte(",")) + bytes.Count(message, []byte("[")) + bytes.Count(message, []byte("{"))
	if err := c.grow(ctx, claimStep+messageCopies*len(message)+valueBytes*values); err != nil {
		return err
	}
	c.isHeavy = len(message) > heavyMessageBytes
	return c.work(ctx)
}

// answer has go-ethereum's server run a message as the body of a request. A message
// from a WebSocket takes this way too, because no other lets its methods find its claim.
func (s *Server) answer(ctx context.Context, c *claim, request *http.Request, message []byte, out http.ResponseWriter) {
	// With the HTTP server in sight, go-ethereum would answer from a timer while a
	// method still uses the claim.
	ctx = context.WithValue(context.WithValue(ctx, http.ServerContextKey, nil), claimKey{}, c)
	writer := &answerWriter{ResponseWriter: out, server: s, claim: c, message: message}
	if writer.exempt = s.engine && bytes.Contains(message, []byte(`"engine_`)); !writer.exempt {
		if err := c.admit(ctx, message); err != nil {
			c.release()
			out.Header().Set("Content-Type", "application/json")
			_, _ = out.Write(s.counted(refuse(message, err)))
			return
		}
	}
	if _, connected := ctx.Value(exchangeKey{}).(exchange); connected {
		message = renameSubscriptions(message)
	}
	request = request.WithContext(ctx)
	request.Body, request.ContentLength = io.NopCloser(bytes.NewReader(message)), int64(len(message))
	s.rpc.ServeHTTP(writer, request)
}

// answerWriter takes an answer, which comes in one piece, through [advise] to a
// client. While the client reads, the claim holds nothing but the bytes that wait.
type answerWriter struct {
	http.ResponseWriter
	server  *Server
	claim   *claim
	message []byte
	exempt  bool // it is a message of the Engine API
}

func (w *answerWriter) Write(answer []byte) (int, error) {
	advised := advise(answer)
	// go-ethereum keeps a copy of the message and of the results.
	if excess := w.claim.size - 2*len(w.message) - len(advised) - cap(answer); excess >= 0 {
		w.claim.shrink(excess)
	} else if !w.exempt && !w.claim.tryGrow(-excess) {
		advised = refuse(w.message, errBusy)
	}
	w.claim.rest()
	w.Header().Set("Content-Length", strconv.Itoa(len(advised)))
	_, err := w.ResponseWriter.Write(w.server.counted(advised))
	return len(answer), err
}

// errorAnswer matches the start of an answer that is an error, as go-ethereum and
// [refuse] write it. A search for it skips through results without decoding them.
var errorAnswer = regexp.MustCompile(`\{"jsonrpc":"2\.0","id":(?:"(?:[^"\\]|\\.)*"|[^",]*),"error":`)

// counted adds the errors in an answer, or in a batch of them, to [Server.Errors].
func (s *Server) counted(answer []byte) []byte {
	s.errors.Add(uint64(len(errorAnswer.FindAllIndex(answer, -1))))
	return answer
}

// Errors returns the number of requests that were answered with a JSON-RPC error.
func (s *Server) Errors() uint64 { return s.errors.Load() }

// refuse answers each request of a message with an error, and decodes no more
// of them than their IDs.
func refuse(message []byte, err error) []byte {
	type answerJSON struct {
		Version string          `json:"jsonrpc"`
		ID      json.RawMessage `json:"id"`
		Error   failureJSON     `json:"error"`
	}
	failure := failureJSON{Code: codeBusy, Message: err.Error()}
	if limit, reached := errors.AsType[*codedError](err); reached {
		failure.Code = limit.code
	}
	var (
		requests [MaxBatch]struct{ ID json.RawMessage } // an array drops those past its end
		answers  []answerJSON
	)
	_ = json.Unmarshal(message, &requests) // it fills in what it can
	for _, request := range &requests {
		if request.ID != nil {
			answers = append(answers, answerJSON{"2.0", request.ID, failure})
		}
	}
	if answers != nil {
		encoded, _ := json.Marshal(answers) // the IDs are valid JSON
		return encoded
	}
	_ = json.Unmarshal(message, &requests[0])
	encoded, _ := json.Marshal(answerJSON{"2.0", requests[0].ID, failure})
	return encoded
}
