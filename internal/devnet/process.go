package devnet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/shallownode/shallownode/internal/node/control"
)

// stopPatience is how long a node gets to stop by itself before it is killed.
const stopPatience = 20 * time.Second

// process is one run of a node. The node stops when its standard input ends,
// which the system sees to however this process dies.
type process struct {
	cmd    *exec.Cmd
	input  io.Closer
	orders chan control.Orders // the latest that the node has not been sent

	done chan struct{}
	// failure is set before done is closed: nil after a clean exit, else with the end of the log.
	failure error
}

// startProcess starts cmd with its log appended to a file. It calls handle for
// each event, from one goroutine, and for the last time before done is closed.
func startProcess(cmd *exec.Cmd, logPath string, handle func(control.Event)) (*process, error) {
	log, err := os.OpenFile(logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	logStart, err := log.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, err
	}
	cmd.Stderr = log
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, input: input, orders: make(chan control.Orders, 1), done: make(chan struct{})}
	go func() {
		defer close(p.done)
		if err := p.supervise(input, output, handle); err != nil {
			p.failure = fmt.Errorf("%w%s", err, logExcerpt(logPath, logStart))
		}
	}()
	return p, nil
}

func (p *process) supervise(input io.Writer, output io.Reader, handle func(control.Event)) error {
	var writer sync.WaitGroup
	exited := make(chan struct{})
	defer writer.Wait()
	defer close(exited)
	writer.Go(func() {
		for encoder := json.NewEncoder(input); ; {
			select {
			case orders := <-p.orders:
				if encoder.Encode(orders) != nil {
					return // the node is on its way out
				}
			case <-exited:
				return
			}
		}
	})
	for decoder := json.NewDecoder(output); ; {
		var event control.Event
		switch err := decoder.Decode(&event); {
		case err == nil:
			handle(event)
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return p.cmd.Wait()
		default:
			return errors.Join(fmt.Errorf("reading its events: %w", err), p.cmd.Process.Kill(), p.cmd.Wait())
		}
	}
}

// order never waits for the node. It must not be called concurrently.
func (p *process) order(orders control.Orders) {
	select {
	case <-p.orders:
	default:
	}
	p.orders <- orders
}

// kill ends the process as kill -9 does, and waits for it.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // fails only if the process has ended already
	<-p.done
}

// stop asks the process to end, and waits for it.
func (p *process) stop() error {
	p.input.Close()
	select {
	case <-p.done:
		return p.failure
	case <-time.After(stopPatience):
		p.kill()
		return fmt.Errorf("did not stop within %v, and was killed", stopPatience)
	}
}

// crashed reports whether a process that is done failed by itself, and not by a signal.
func (p *process) crashed() bool {
	return p.failure != nil && p.cmd.ProcessState.Exited()
}

// logExcerpt returns the lines from an offset on that best explain an exit:
// the start of a panic, or else the last ones.
func logExcerpt(path string, offset int64) string {
	const mostBytes, mostLines = 1 << 20, 12
	log, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer log.Close()
	size, _ := log.Seek(0, io.SeekEnd)
	text, _ := io.ReadAll(io.NewSectionReader(log, max(offset, size-mostBytes), mostBytes))
	lines := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	first := max(0, len(lines)-mostLines)
	for i, line := range lines {
		if strings.HasPrefix(line, "panic:") || strings.HasPrefix(line, "fatal error:") {
			first = i
			break
		}
	}
	var excerpt strings.Builder
	for _, line := range lines[first:min(first+mostLines, len(lines))] {
		excerpt.WriteString("\n    " + line)
	}
	return excerpt.String()
}
