package devnet

import (
	"strings"
	"testing"
	"time"

	"github.com/shallownode/shallownode/internal/node/status"
)

// Each case gives a node's height and the best one, second by second. What is said
// of it is nothing (.), that it is behind (b), or that it is stuck (s).
func TestPace(t *testing.T) {
	for name, c := range map[string]struct{ heights, best, want string }{
		"always a block behind":       {"012345678", "123456789", "........."},
		"no blocks are made":          {"444444444", "444444444", "........."},
		"a block after a long pause":  {"444444445", "444444555", "........."},
		"stuck, and then caught up":   {"111111189", "123456789", ".....ss.."},
		"stuck before the last block": {"444444444", "555555555", "....sssss"},
		"following at a distance":     {"0123456789abcd", "56789abcdefghi", "....bbbbbbbbbb"},
	} {
		var p pace
		got := ""
		for i := range len(c.want) {
			height := func(digits string) uint64 { return uint64(strings.IndexByte("0123456789abcdefghi", digits[i])) }
			switch p.update(height(c.heights), height(c.best), time.Unix(int64(i), 0), 3*time.Second); {
			case p.stuck:
				got += "s"
			case p.lags:
				got += "b"
			default:
				got += "."
			}
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestSummaryNamesANodeThatIsBehind(t *testing.T) {
	stuck := &member{name: "shallow-0", kind: shallowKind, state: Running, head: status.Head{Number: 7}, silent: true}
	n := &Network{members: []*member{{name: "producer-0", kind: producerKind, state: Running, head: status.Head{Number: 40}}, stuck}}
	n.updatePaces(time.Unix(0, 0))
	n.updatePaces(time.Unix(60, 0))
	const want = "shallow-0 is stuck at block 7, 33 blocks behind: it does not answer"
	if got := n.disagreement(); got != want {
		t.Errorf("the disagreement is %q, want %q", got, want)
	}
	var text strings.Builder
	if err := (&Summary{Nodes: []NodeSummary{{Name: stuck.name, Lag: n.distance(stuck)}}}).WriteText(&text); err != nil || !strings.Contains(text.String(), want) {
		t.Errorf("the summary is %q, with error %v", &text, err)
	}
}
