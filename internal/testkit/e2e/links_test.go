//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"

	"github.com/shallownode/shallownode/internal/testkit"
)

// linkSummary spells out the names that scripts rely on.
type linkSummary struct {
	Forks        int  `json:"forks"`
	LateForks    *int `json:"late_forks"`
	LotteryForks *int `json:"lottery_forks"`
	Nodes        []struct {
		Name      string  `json:"name"`
		Blocks    float64 `json:"blocks"`
		WireBytes float64 `json:"wire_bytes"`
		Delay     struct {
			P50 float64 `json:"p50"`
			P99 float64 `json:"p99"`
			Max float64 `json:"max"`
		} `json:"delay_seconds"`
	} `json:"nodes"`
}

func (r *run) wantLinkSummary(nodes, height int) (s linkSummary) {
	r.t.Helper()
	r.wantConverged(nodes, height)
	check(r.t, json.Unmarshal([]byte(r.stdout.String()), &s))
	return s
}

// In a ring of five, the last two nodes are two hops from the producer.
func TestBlocksTakeTheirHopsOverLimitedLinks(t *testing.T) {
	testkit.Long(t)
	r := startDevnet(t, "--producers", "1", "--shallow", "3", "--degree", "2", "--latency", "50ms", "--bandwidth", "10Mbit", "--blocks", "12", "--json")
	s := r.wantLinkSummary(5, 12)
	for i, least := range []float64{0, 0.05, 0.05, 0.1, 0.1} {
		if delay := s.Nodes[i].Delay; delay.P50 < least || delay.P99 < delay.P50 || delay.Max < delay.P99 {
			t.Errorf("%s has the delays %+v, want %v or more", s.Nodes[i].Name, delay, least)
		}
	}
	for _, text := range []string{"10 Mbit/s up and down, 50ms one way, 2 peers a node", "peers: shallow-0, shallow-1", "delay: shallow "} {
		if !strings.Contains(r.stderr.String(), text) {
			t.Errorf("the screen lacks %q", text)
		}
	}
}

func TestBlocksThatTakeSeveralSlotsCauseLateForks(t *testing.T) {
	testkit.Long(t)
	s := startDevnet(t, "--producers", "4", "--shallow", "0", "--stateless", "0", "--tps", "0", "--latency", "500ms", "--block-time", "100ms", "--blocks", "12", "--json").wantLinkSummary(4, 12)
	if s.LateForks == nil || s.LotteryForks == nil || *s.LateForks == 0 || *s.LateForks+*s.LotteryForks != s.Forks {
		t.Error("want late forks, and two causes that add up to all forks")
	}
}

func TestNodeCanBeUsedOnceItsPortIsOpen(t *testing.T) {
	testkit.Long(t)
	port := freePorts(t, 3)
	// The producer takes a while over so many accounts.
	r := startDevnet(t, "--port", strconv.Itoa(port), "--producers", "1", "--shallow", "1", "--stateless", "0", "--accounts", "20000", "--tps", "0")
	address := fmt.Sprintf("127.0.0.1:%d", port+1)
	eventually(t, "the shallow node's port is open", func() bool {
		r.wantRunning()
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	transfer := struct {
		From  common.Address `json:"from"`
		To    common.Address `json:"to"`
		Value hexutil.Uint   `json:"value"`
	}{common.HexToAddress("0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"), common.Address{1}, 1}
	check(t, dial(t, "http://"+address).Client().CallContext(t.Context(), nil, "eth_sendTransaction", transfer))
}

// freePorts returns the first of some ports in a row that were free a moment ago.
func freePorts(t *testing.T, count int) (first int) {
	eventually(t, "some ports in a row are free", func() bool {
		first = 0
		for i := range count {
			listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", first+i))
			if err != nil {
				return false
			}
			defer listener.Close()
			first = listener.Addr().(*net.TCPAddr).Port - i
		}
		return true
	})
	return first
}

// BenchmarkDelay sets a shallow node's lead over a stateless one beside the time that
// the difference of their witnesses takes on the link.
func BenchmarkDelay(b *testing.B) {
	const blocks, bytesPerSecond = 60, 1e6 / 8
	for b.Loop() {
		s := start(b, "devnet", "--port", "0", "--bandwidth", "1Mbit", "--latency", "100ms", "--producers", "1", "--shallow", "1",
			"--accounts", "50000", "--tps", "20", "--blocks", strconv.Itoa(blocks), "--json").wantLinkSummary(3, blocks)
		shallow, stateless := s.Nodes[1], s.Nodes[2]
		b.ReportMetric(shallow.Delay.P50, "s-shallow")
		b.ReportMetric(stateless.Delay.P50, "s-stateless")
		b.ReportMetric(stateless.Delay.P50-shallow.Delay.P50, "s-lead")
		b.ReportMetric((stateless.WireBytes/stateless.Blocks-shallow.WireBytes/shallow.Blocks)/bytesPerSecond, "s-predicted")
	}
}
