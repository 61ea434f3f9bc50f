package devnet

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/shallownode/shallownode/internal/report"
)

const (
	spoolBytes = 1 << 20
	// readerPatience is how long the end of a run waits for a reader that takes nothing.
	readerPatience = 3 * time.Second
)

// Spool is output that never makes its writer wait. Test harnesses often start
// a devnet on a pipe that they do not read, and a full pipe must not stop the
// chain. A reader that falls behind by more than spoolBytes loses the oldest
// lines, and is told how many. A Spool is safe for concurrent use.
type Spool struct {
	out      io.Writer
	wake     chan struct{} // to the goroutine that writes: there is more
	progress chan struct{} // from it: a write has ended; closed when it is done

	mu      sync.Mutex
	waiting [][]byte
	size    int
	dropped int // lines, since the reader was last told
}

// NewSpool returns a spool in front of out. The caller must Flush it.
func NewSpool(out io.Writer) *Spool {
	s := &Spool{out: out, wake: make(chan struct{}, 1), progress: make(chan struct{}, 1)}
	go s.run()
	return s
}

// Write never fails. What it is given is kept or dropped as a whole.
func (s *Spool) Write(text []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.size > spoolBytes {
		s.dropped += bytes.Count(s.pop(), []byte("\n"))
	}
	s.waiting, s.size = append(s.waiting, bytes.Clone(text)), s.size+len(text)
	nudge(s.wake)
	return len(text), nil
}

func (s *Spool) pop() []byte {
	text := s.waiting[0]
	s.waiting[0], s.waiting, s.size = nil, s.waiting[1:], s.size-len(text)
	return text
}

func (s *Spool) next() (text []byte, found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.dropped > 0:
		text, s.dropped = fmt.Appendf(nil, "(%s left out: the output was not being read)\n", report.CountOf(s.dropped, "line")), 0
		return text, true
	case len(s.waiting) > 0:
		return s.pop(), true
	}
	return nil, false
}

func (s *Spool) run() {
	defer close(s.progress)
	for range s.wake {
		for text, found := s.next(); found; text, found = s.next() {
			_, _ = s.out.Write(text) // the chain goes on without a screen
			nudge(s.progress)
		}
	}
}

// Flush ends the spool, after its last Write, and reports whether the reader
// took everything. If not, a goroutine stays behind in a write that nothing can
// interrupt, and the program should end.
func (s *Spool) Flush() bool {
	close(s.wake)
	for {
		select {
		case _, more := <-s.progress:
			if !more {
				return true
			}
		case <-time.After(readerPatience):
			return false
		}
	}
}

func nudge(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
