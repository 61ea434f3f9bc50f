package sim

import (
	"context"
	"fmt"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/report"
)

// MaxPoints is the most combinations of values that one sweep may have.
const MaxPoints = 20_000

// Vary returns each point with each of the values set on it, without repeats.
// So a point to which the setting does not apply, and which set leaves alone,
// appears once. It stops soon after MaxPoints, and Sweep then refuses.
func Vary[P comparable, V any](points []P, values []V, set func(*P, V)) []P {
	if len(values) == 0 {
		return points
	}
	var varied []P
	seen := make(map[P]bool)
	for _, point := range points {
		for _, value := range values {
			p := point
			if set(&p, value); !seen[p] {
				seen[p] = true
				varied = append(varied, p)
			}
		}
		if len(varied) > MaxPoints {
			break
		}
	}
	return varied
}

// CheckSize refuses a sweep of more than MaxPoints.
func CheckSize[P any](points []P) error {
	if len(points) > MaxPoints {
		return fmt.Errorf("the lists make more than %s combinations: sweep fewer settings at once", report.Count(MaxPoints))
	}
	return nil
}

// Sweep simulates every point, on all cores, and returns the results in the
// order of the points.
func Sweep[P, R any](ctx context.Context, env Env, points []P, simulate func(context.Context, P) (R, error)) ([]R, error) {
	if err := CheckSize(points); err != nil {
		return nil, err
	}
	progress := report.NewProgress(env.Progress, "simulating", "runs", len(points))
	defer progress.Close()
	results := make([]R, len(points))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, point := range points {
		group.Go(func() (err error) {
			if err := ctx.Err(); err != nil {
				return err
			}
			results[i], err = simulate(ctx, point)
			progress.Add(1)
			return err
		})
	}
	return results, group.Wait()
}
