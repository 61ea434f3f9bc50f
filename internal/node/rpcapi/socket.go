package rpcapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/rpc"
	"github.com/gorilla/websocket"
	"golang.org/x/sync/semaphore"
)

const (
	// maxUnanswered messages of one WebSocket run at a time. The next is not read meanwhile.
	maxUnanswered = 256
	// A client has these times to send one message, and to take one.
	receiveTimeout = 30 * time.Second
	sendTimeout    = 10 * time.Second
	// A connection that has been idle for pingInterval gets a ping, and as long again to
	// answer it. Both times are go-ethereum's.
	pingInterval = 30 * time.Second
	// controlTimeout is the time for sending a ping, or the frame that closes.
	controlTimeout = time.Second
)

// A socket is one client's WebSocket. go-ethereum's own handler cannot be held to a
// [budget]: it reads and starts every message at once, hands a method nothing by which
// to find its claim, and keeps a buffer the size of the largest answer for as long as
// the connection lasts.
type socket struct {
	conn *websocket.Conn
	// ctx ends with the connection, and close ends both.
	ctx   context.Context
	close context.CancelFunc

	// active is signalled by each message, in either direction, and by each pong.
	active chan struct{}
	// listening is set while the next message is awaited. Only then is a pong seen.
	listening atomic.Bool

	sending sync.Mutex
	// notifying is held while news are gathered and sent, so that a slow client holds
	// those of one subscription at a time.
	notifying sync.Mutex
	notifiers sync.WaitGroup

	mu            sync.Mutex
	subscriptions map[rpc.ID]context.CancelFunc
}

// An exchange is one message on a socket. A method finds it in its context.
type exchange struct {
	*socket
	answered chan struct{}
}

type exchangeKey struct{}

func (s *Server) serveSocket(out http.ResponseWriter, request *http.Request) {
	upgrader := websocket.Upgrader{CheckOrigin: func(*http.Request) bool { return true }}
	conn, err := upgrader.Upgrade(out, request, nil)
	if err != nil {
		return // the client has been told
	}
	conn.SetReadLimit(MaxRequestBytes)
	client := &socket{conn: conn, active: make(chan struct{}, 1), subscriptions: make(map[rpc.ID]context.CancelFunc)}
	client.ctx, client.close = context.WithCancel(s.api.running)
	conn.SetPongHandler(func(string) error { client.touch(); return nil })

	post := &http.Request{Method: http.MethodPost, URL: new(url.URL), Header: http.Header{"Content-Type": {"application/json"}}}
	var workers sync.WaitGroup
	workers.Go(client.keepAlive)
	for unanswered := semaphore.NewWeighted(maxUnanswered); unanswered.Acquire(client.ctx, 1) == nil; {
		c, message, err := s.nextMessage(client)
		if err != nil {
			break
		}
		workers.Go(func() {
			defer unanswered.Release(1)
			defer c.release()
			e := exchange{client, make(chan struct{})}
			defer close(e.answered)
			s.answer(context.WithValue(client.ctx, exchangeKey{}, e), c, post, message, socketWriter{client, make(http.Header)})
		})
	}
	client.close()
	workers.Wait()
	client.notifiers.Wait()
}

func (s *Server) nextMessage(client *socket) (*claim, []byte, error) {
	_ = client.conn.SetReadDeadline(time.Time{}) // a failure shows in the read
	client.listening.Store(true)
	_, reader, err := client.conn.NextReader()
	client.listening.Store(false)
	if err != nil {
		return nil, nil, err
	}
	_ = client.conn.SetReadDeadline(time.Now().Add(receiveTimeout))
	c := s.newClaim()
	message, err := s.receive(client.ctx, c, reader)
	if err != nil {
		c.release()
		if limit, reached := errors.AsType[*codedError](err); reached {
			client.send(s.counted(refuse(nil, limit)))
		}
		return nil, nil, err
	}
	client.touch()
	if len(bytes.TrimSpace(message)) == 0 {
		message = []byte("?") // for a parse error, where an empty body gets no answer
	}
	return c, message, nil
}

// send closes the connection if the client does not take a message.
func (s *socket) send(message []byte) {
	s.sending.Lock()
	defer s.sending.Unlock()
	_ = s.conn.SetWriteDeadline(time.Now().Add(sendTimeout)) // a failure shows in the write
	if s.conn.WriteMessage(websocket.TextMessage, message) != nil {
		s.close()
	}
	s.touch()
}

func (s *socket) touch() {
	select {
	case s.active <- struct{}{}:
	default:
	}
}

// keepAlive pings an idle client, so that proxies keep its connection, and one that has
// vanished gives up its subscriptions. It closes the connection at the socket's end.
func (s *socket) keepAlive() {
	// A client that does not take a frame does not answer it either.
	control := func(kind int, data []byte) { _ = s.conn.WriteControl(kind, data, time.Now().Add(controlTimeout)) }
	for pinged := false; ; {
		select {
		case <-s.active:
			pinged = false
		case <-time.After(pingInterval):
			if pinged && s.listening.Load() {
				s.close()
			} else {
				control(websocket.PingMessage, nil)
				pinged = true
			}
		case <-s.ctx.Done():
			control(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseNormalClosure, ""))
			s.conn.Close()
			return
		}
	}
}

// socketWriter sends the body of a response as a message.
type socketWriter struct {
	*socket
	header http.Header
}

func (w socketWriter) Header() http.Header { return w.header }
func (w socketWriter) WriteHeader(int)     {}

func (w socketWriter) Write(answer []byte) (int, error) {
	w.send(answer)
	return len(answer), nil
}

// socketMethods are the names under which [subscriptionAPI] has its methods.
// go-ethereum's server keeps the usual ones for its own connections.
var socketMethods = map[string]json.RawMessage{
	`"eth_subscribe"`:   json.RawMessage(`"eth_openSubscription"`),
	`"eth_unsubscribe"`: json.RawMessage(`"eth_closeSubscription"`),
}

// renameSubscriptions gives a request, or those of a batch, the names of [socketMethods].
func renameSubscriptions(message []byte) []byte {
	if !bytes.Contains(message, []byte(`subscribe"`)) {
		return message
	}
	rename := func(text json.RawMessage) json.RawMessage {
		var request map[string]json.RawMessage
		if json.Unmarshal(text, &request) != nil || socketMethods[string(request["method"])] == nil {
			return text
		}
		request["method"] = socketMethods[string(request["method"])]
		renamed, _ := json.Marshal(request) // it has just been decoded
		return renamed
	}
	var batch []json.RawMessage
	if json.Unmarshal(message, &batch) != nil {
		return rename(message)
	}
	for i, request := range batch {
		batch[i] = rename(request)
	}
	renamed, _ := json.Marshal(batch)
	return renamed
}
