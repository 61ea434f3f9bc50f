package rpcapi

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/rpc"
	"github.com/gorilla/websocket"
)

// pipeListener accepts connections in memory, on which the clock of synctest can advance.
type pipeListener chan net.Conn

func (l pipeListener) Addr() net.Addr { return new(net.TCPAddr) }
func (l pipeListener) Close() error   { close(l); return nil }

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

type sleeperAPI struct{}

func (sleeperAPI) Sleep(ctx context.Context, duration time.Duration) {
	rest(ctx)
	time.Sleep(duration)
}

// pingedClient reads and drops messages, and counts pings.
type pingedClient struct {
	*websocket.Conn
	stop  func() // the server
	pings atomic.Int64
	ended chan error
}

func newPingedClient(t *testing.T, pongs bool) *pingedClient {
	server, err := NewServer(Config{APIs: []rpc.API{{Namespace: "test", Service: sleeperAPI{}}}})
	check(t, err)
	stop := sync.OnceFunc(server.Stop)
	t.Cleanup(stop)
	near, far := net.Pipe()
	listener, web := make(pipeListener, 1), &http.Server{Handler: server}
	listener <- far
	go func() { _ = web.Serve(listener) }()
	t.Cleanup(func() { web.Close() })
	dialer := websocket.Dialer{NetDial: func(string, string) (net.Conn, error) { return near, nil }}
	conn, response, err := dialer.Dial("ws://pipe", nil)
	check(t, err)
	check(t, response.Body.Close())
	t.Cleanup(func() { conn.Close() })

	c := &pingedClient{Conn: conn, stop: stop, ended: make(chan error, 1)}
	conn.SetPingHandler(func(string) error {
		if c.pings.Add(1); pongs {
			// A pipe has no buffer, so this waits for as long as the server does not read.
			go func() { _ = conn.WriteControl(websocket.PongMessage, nil, time.Time{}) }()
		}
		return nil
	})
	go func() {
		var err error
		for err == nil {
			_, _, err = conn.ReadMessage()
		}
		c.ended <- err
	}()
	return c
}

// after lets time pass, and then checks the count of pings, and that the connection is open.
func (c *pingedClient) after(t *testing.T, duration time.Duration, pings int64) {
	t.Helper()
	time.Sleep(duration)
	synctest.Wait()
	if len(c.ended) > 0 {
		t.Fatalf("the connection ended: %v", <-c.ended)
	}
	if got := c.pings.Load(); got != pings {
		t.Fatalf("%d pings have come, want %d", got, pings)
	}
}

func (c *pingedClient) sleep(t *testing.T, duration time.Duration) {
	check(t, c.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, `{"jsonrpc": "2.0", "id": 1, "method": "test_sleep", "params": [%d]}`, duration)))
}

func TestIdleWebSocketIsPinged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newPingedClient(t, true)
		c.after(t, 29*time.Second, 0)
		c.after(t, time.Second, 1)
		c.after(t, 5*time.Minute, 11)
		c.stop()
		if err := <-c.ended; !websocket.IsCloseError(err, websocket.CloseNormalClosure) {
			t.Errorf("when the server stopped, the client got %v", err)
		}
	})
}

func TestWebSocketThatAnswersNoPingIsClosedOnceIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newPingedClient(t, false)
		for range 5 {
			c.after(t, 20*time.Second, 0)
			c.sleep(t, 0)
		}
		c.after(t, 59*time.Second, 1)
		time.Sleep(2 * time.Second)
		if len(c.ended) == 0 {
			t.Error("the connection is still open")
		}
	})
}

func TestWebSocketIsKeptWhileItsPongsAreNotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newPingedClient(t, true)
		for range maxUnanswered {
			c.sleep(t, 70*time.Second)
		}
		c.after(t, 75*time.Second, 2)
	})
}
