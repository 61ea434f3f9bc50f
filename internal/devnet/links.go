package devnet

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/shallownode/shallownode/internal/report"
)

// Links describes how the nodes are connected. Its zero value connects all to all, with no limit.
type Links struct {
	Bandwidth uint64 // bits a second that a node sends, and as many that it receives
	Latency   time.Duration
	Degree    int // peers of a node
}

func (l Links) String() string {
	var parts []string
	if l.Bandwidth > 0 {
		parts = append(parts, humanize.SI(float64(l.Bandwidth), "bit/s")+" up and down")
	}
	if l.Latency > 0 {
		parts = append(parts, fmt.Sprintf("%v one way", l.Latency))
	}
	if l.Degree > 0 {
		parts = append(parts, report.CountOf(l.Degree, "peer")+" a node")
	}
	return strings.Join(parts, ", ")
}
