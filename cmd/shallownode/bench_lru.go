package main

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/bench/lrubench"
	"github.com/shallownode/shallownode/internal/report"
)

// A sweep has a dozen points, and must still end within a minute.
const (
	sweepRounds    = 3
	sweepTimeLimit = 100 * time.Millisecond
)

func benchLRUCommand() *cli.Command {
	study := lrubench.StudyPoint
	return &cli.Command{
		Name:  "lru",
		Usage: "time the persistent LRUs under forks, against one that keeps no versions",
		Description: fmt.Sprintf(`Ten miners grow a tree of blocks, each of 500 gets and puts on its parent's cache.
Caches are retained 20 blocks behind the head. A sweep varies the capacity (up to a
million entries), the hit rate and the share of puts in turn; unless told otherwise
it takes %d rounds, with a time limit of %s.

Examples:
   shallownode bench lru --cache 100000
   shallownode bench lru --sweep --report lru.html`, sweepRounds, sweepTimeLimit),
		Flags: benchFlags(7,
			&cli.IntFlag{Name: "cache", Value: study.Cache, Usage: "cache `N` entries"},
			&cli.Float64Flag{Name: "hit-rate", Value: study.HitRate, Usage: "let this `SHARE` of operations find their key"},
			&cli.Float64Flag{Name: "put-share", Value: study.PutShare, Usage: "let this `SHARE` of operations be puts"},
			&cli.BoolFlag{Name: "sweep", Usage: "run the three sweeps instead of one point", DisableDefaultText: true},
			&cli.BoolFlag{Name: "small-keys", Usage: "cache 8-byte integers instead of the state cache's 53-byte keys and pointers", DisableDefaultText: true},
			&cli.IntFlag{Name: "blocks", Value: lrubench.StudyBlocks, Usage: "apply `N` blocks in each run"},
			&cli.DurationFlag{Name: "time-limit", Value: 1500 * time.Millisecond, Usage: "end a run early after `TIME`; 0 never does"},
		),
		Action: func(c *cli.Context) error {
			return runBench(c, func(rounds int) (*lrubench.Outcome, error) {
				settings, err := lruSettings(c, rounds)
				if err != nil {
					return nil, err
				}
				progress := report.NewProgress(c.App.ErrWriter, "bench lru", "runs", settings.Runs())
				defer progress.Close()
				return lrubench.Run(c.Context, settings, func() { progress.Add(1) })
			})
		},
	}
}

func lruSettings(c *cli.Context, rounds int) (lrubench.Settings, error) {
	s := lrubench.Settings{
		Points:    []lrubench.Point{{Cache: c.Int("cache"), HitRate: c.Float64("hit-rate"), PutShare: c.Float64("put-share")}},
		Blocks:    c.Int("blocks"),
		Rounds:    rounds,
		SmallKeys: c.Bool("small-keys"),
		TimeLimit: c.Duration("time-limit"),
	}
	if !c.Bool("sweep") {
		return s, nil
	}
	for _, name := range []string{"cache", "hit-rate", "put-share"} {
		if c.IsSet(name) {
			return s, fmt.Errorf("--%s sets one point, so it cannot go with --sweep", name)
		}
	}
	s.Points = lrubench.Sweep()
	if !c.IsSet("rounds") {
		s.Rounds = sweepRounds
	}
	if !c.IsSet("time-limit") {
		s.TimeLimit = sweepTimeLimit
	}
	return s, nil
}
