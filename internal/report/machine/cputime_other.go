//go:build !unix

package machine

import "time"

// CPUTime returns zero: processor time is not measured on this system.
func CPUTime() time.Duration { return 0 }
