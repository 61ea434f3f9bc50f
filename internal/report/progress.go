package report

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// Progress is a progress bar. It is safe for concurrent use, and a nil
// Progress shows nothing.
type Progress struct {
	bar *progressbar.ProgressBar
}

// NewProgress shows a bar that counts up to total of the given unit, such as
// "blocks". With a total of 0 it only counts. It returns nil unless w is a
// terminal.
func NewProgress(w io.Writer, label, unit string, total int) *Progress {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	if total <= 0 {
		total = -1
	}
	return &Progress{progressbar.NewOptions(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetItsString(unit),
		progressbar.OptionShowCount(),
		progressbar.OptionShowIts(),
		progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0), // else it starts a goroutine
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(),
	)}
}

// Add records n more units of work.
func (p *Progress) Add(n int) {
	if p != nil {
		_ = p.bar.Add(n)
	}
}

// Clear erases the bar until the next Add, to make room for a message.
func (p *Progress) Clear() {
	if p != nil {
		_ = p.bar.Clear()
	}
}

// Close erases the bar for good.
func (p *Progress) Close() {
	if p != nil {
		_ = p.bar.Finish()
	}
}
