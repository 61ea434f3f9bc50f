package rpcapi

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/ethereum/go-ethereum/rpc"
	"github.com/gorilla/websocket"
)

// IsWebSocket reports whether a request asks for a WebSocket.
func IsWebSocket(request *http.Request) bool { return websocket.IsWebSocketUpgrade(request) }

// ServeHTTP answers a request, or serves a WebSocket until it is closed.
func (s *Server) ServeHTTP(out http.ResponseWriter, request *http.Request) {
	if !IsWebSocket(request) {
		s.rpc.ServeHTTP(advisingWriter{out}, request)
		return
	}
	upgrader := websocket.Upgrader{CheckOrigin: func(*http.Request) bool { return true }}
	conn, err := upgrader.Upgrade(out, request, nil)
	if err != nil {
		return // the client has been told
	}
	conn.SetReadLimit(MaxRequestBytes)
	s.rpc.ServeCodec(rpc.NewCodec(&socket{Conn: conn}), 0)
}

// advisingWriter passes an answer, which comes in one piece, through [advise].
type advisingWriter struct{ http.ResponseWriter }

func (w advisingWriter) Write(answer []byte) (int, error) {
	advised := advise(answer)
	if len(advised) != len(answer) {
		w.Header().Set("Content-Length", strconv.Itoa(len(advised)))
	}
	_, err := w.ResponseWriter.Write(advised)
	return len(answer), err
}

func (w advisingWriter) Flush() { _ = http.NewResponseController(w.ResponseWriter).Flush() }

// socket shows a WebSocket as a stream of JSON values, one to a message.
// go-ethereum's own handler would leave no place for [advise].
type socket struct {
	*websocket.Conn
	unread bytes.Reader
}

func (s *socket) Read(p []byte) (int, error) {
	if s.unread.Len() == 0 {
		_, message, err := s.ReadMessage()
		if err != nil {
			return 0, err
		}
		// A value that went on into the next message would escape the limit on
		// size. This one gets a parse error instead.
		if !json.Valid(message) {
			message = []byte("?")
		}
		s.unread.Reset(append(message, '\n'))
	}
	return s.unread.Read(p)
}

func (s *socket) Write(answer []byte) (int, error) {
	return len(answer), s.WriteMessage(websocket.TextMessage, advise(answer))
}
