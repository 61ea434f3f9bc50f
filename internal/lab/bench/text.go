package bench

import (
	"fmt"
	"io"
	"strings"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/machine"
)

// WriteText writes a benchmark's table, the notes on it, and where it ran.
func WriteText(w io.Writer, table report.Table, notes []string, on machine.Info) error {
	if err := table.WriteText(w); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\n%s\n%s\n", strings.Join(notes, "\n"), on)
	return err
}
