package report

import (
	"io"
	"os"
	"sync"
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
	if total <= 0 {
		total = -1
	}
	return newProgress(w, label, total, progressbar.OptionSetItsString(unit), progressbar.OptionShowCount(), progressbar.OptionShowIts())
}

// Watch shows a bar for work that can tell what share of it is done, until stop
// is called.
func Watch(w io.Writer, label string, share func() float64) (stop func()) {
	const steps = 1000
	p := newProgress(w, label, steps)
	if p == nil {
		return func() {}
	}
	done := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		defer p.Close()
		for {
			select {
			case <-done:
				return
			case <-time.After(redrawInterval):
				_ = p.bar.Set(min(int(share()*steps), steps-1))
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait()
	}
}

const redrawInterval = 100 * time.Millisecond

func newProgress(w io.Writer, label string, total int, options ...progressbar.Option) *Progress {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	return &Progress{progressbar.NewOptions(total, append(options,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(redrawInterval),
		progressbar.OptionSetSpinnerChangeInterval(0), // else it starts a goroutine
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(),
	)...)}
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
