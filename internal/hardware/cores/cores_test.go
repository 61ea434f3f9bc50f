package cores

import (
	"fmt"
	"iter"
	"slices"
	"testing"
)

func TestEachJobIsDoneOnce(t *testing.T) {
	for _, n := range []int{0, 1, 2, 10_000} {
		done := make([]int, n)
		err := Share(n, func(jobs iter.Seq[int]) error {
			for job := range jobs {
				done[job]++
			}
			return nil
		})
		if err != nil || !slices.Equal(done, slices.Repeat([]int{1}, n)) {
			t.Errorf("%d jobs were done %v times (error: %v)", n, done, err)
		}
	}
}

func TestTheEarliestFailureCounts(t *testing.T) {
	for range 200 {
		err := Share(5000, func(jobs iter.Seq[int]) error {
			for job := range jobs {
				if job >= 4000 {
					return fmt.Errorf("job %d", job)
				}
			}
			return nil
		})
		if err == nil || err.Error() != "job 4000" {
			t.Fatalf("got %v, want the failure of job 4000", err)
		}
	}
}
