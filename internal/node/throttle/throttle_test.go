package throttle

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// These tests have pipes for sockets, and a fake clock.

const megabit = 1_000_000

type transfer struct {
	from, to *Link
	bytes    int
	want     time.Duration
}

// run starts the transfers together, and checks what each delivers and when it ends.
func run(t *testing.T, transfers ...transfer) {
	var ends sync.WaitGroup
	defer ends.Wait()
	for i, tr := range transfers {
		near, far := net.Pipe()
		sender, receiver, started := tr.from.Carry(t.Context(), near), tr.to.Carry(t.Context(), far), time.Now()
		sent := make([]byte, tr.bytes)
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(sent)
		ends.Go(func() {
			defer sender.Close()
			_ = sender.SetWriteDeadline(time.Now().Add(time.Millisecond))
			if _, err := sender.Write(sent); err != nil {
				t.Error(err)
			}
		})
		ends.Go(func() {
			defer receiver.Close()
			got := make([]byte, len(sent))
			if _, err := io.ReadFull(receiver, got); err != nil || !bytes.Equal(got, sent) {
				t.Errorf("transfer %d is not delivered whole: %v", i, err)
			}
			if took := time.Since(started); (took - tr.want).Abs() > tr.want/50 {
				t.Errorf("transfer %d took %v, want %v", i, took, tr.want)
			}
		})
	}
}

func TestTransfersTakeWhatTheirBytesPredict(t *testing.T) {
	const second = megabit / 8
	for name, transfers := range map[string]func(a, b, c *Link) []transfer{
		"not once at each end":  func(a, b, _ *Link) []transfer { return []transfer{{a, b, second, time.Second}} },
		"past any one deadline": func(a, b, _ *Link) []transfer { return []transfer{{a, b, 60 * second, time.Minute}} },
		"the slower end counts": func(a, _, _ *Link) []transfer { return []transfer{{New(1000 * megabit), a, second, time.Second}} },
		"at a high rate": func(_, _, _ *Link) []transfer {
			return []transfer{{New(100 * megabit), New(100 * megabit), 50 * second, time.Second / 2}}
		},
		"up and down are apart": func(a, b, _ *Link) []transfer {
			return []transfer{{a, b, second, time.Second}, {b, a, second, time.Second}}
		},
		"peers share what is sent": func(a, b, c *Link) []transfer {
			return []transfer{{a, b, second, 2 * time.Second}, {a, c, 3 * second, 4 * time.Second}}
		},
		"peers share what is received": func(a, b, c *Link) []transfer {
			return []transfer{{b, a, second, 2 * time.Second}, {c, a, 3 * second, 4 * time.Second}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { run(t, transfers(New(megabit), New(megabit), New(megabit))...) })
		})
	}
}

func TestLinkIsBusyUntilATransferEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := New(megabit)
		near, far := net.Pipe()
		conn, failure := link.Carry(t.Context(), near), make(chan error)
		go func() { _, _ = io.Copy(io.Discard, far) }()
		go func() { _, err := conn.Write(make([]byte, megabit)); failure <- err }()
		if time.Sleep(time.Second + time.Millisecond); !link.Busy() {
			t.Error("the link is idle during a transfer")
		}
		conn.Close()
		if err := <-failure; err == nil {
			t.Error("a write outlasts its connection")
		}
		if time.Sleep(10 * packetTime); link.Busy() {
			t.Error("the link stays busy")
		}
	})
}

func TestSilentConnectionTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		conn := New(megabit).Carry(t.Context(), near)
		defer conn.Close()
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("reading: %v", err)
		}
		if _, err := conn.Write(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("writing: %v", err)
		}
	})
}
