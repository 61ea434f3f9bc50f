package report

import (
	"fmt"
	"io"
	"os"

	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// createOver is atomicfile.Create, unless path holds something that does not
// begin as the new file will.
func createOver(path, kind, beginning string) (*atomicfile.File, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		old, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer old.Close()
		start := make([]byte, len(beginning))
		if _, err := io.ReadFull(old, start); err != nil || string(start) != beginning {
			return nil, fmt.Errorf("will not write %s over %s, which holds something else: remove it, or name another file", kind, path)
		}
	}
	return atomicfile.Create(path)
}
