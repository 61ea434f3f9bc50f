package trace

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

const (
	// runBytes is how much the sorter gathers in memory before it writes a run.
	runBytes = 64 << 20
	// maxBlockBytes bounds one block's encoded entries: about 1.2 million uses
	// of slots, or a million transactions.
	maxBlockBytes = 64 << 20
)

var errBlockTooLarge = errors.New("it is past the limit of about a million accesses in one block")

// sorter groups entries by block in bounded memory. It writes sorted runs to a
// temporary file and merges them when asked. Within a block, entries stay in
// the order in which they were added.
type sorter struct {
	runBytes int
	file     *stream.TempFile
	runEnds  []int64

	arena []byte // the encoded entries of the next run
	spans []span
}

// span is the place of one or more entries of a block in the arena.
type span struct {
	block      uint64
	start, end uint32
}

func newSorter(runBytes int) (*sorter, error) {
	file, err := stream.NewTempFile()
	return &sorter{runBytes: runBytes, file: file}, err
}

func (s *sorter) add(block uint64, e *entry) error {
	start := uint32(len(s.arena))
	s.arena = e.appendTo(s.arena)
	if last := len(s.spans) - 1; last >= 0 && s.spans[last].block == block {
		s.spans[last].end = uint32(len(s.arena))
	} else {
		s.spans = append(s.spans, span{block, start, uint32(len(s.arena))})
	}
	if len(s.arena) < s.runBytes {
		return nil
	}
	return s.writeRun()
}

// writeRun writes the arena's spans in order, each as block, length and bytes.
func (s *sorter) writeRun() error {
	slices.SortFunc(s.spans, func(a, b span) int {
		if a.block != b.block {
			return cmp.Compare(a.block, b.block)
		}
		return cmp.Compare(a.start, b.start)
	})
	out := bufio.NewWriterSize(s.file, 256<<10) // Flush reports a failed Write
	for _, span := range s.spans {
		_, _ = out.Write(binary.AppendUvarint(binary.AppendUvarint(out.AvailableBuffer(), span.block), uint64(span.end-span.start)))
		_, _ = out.Write(s.arena[span.start:span.end])
	}
	if err := out.Flush(); err != nil {
		return fmt.Errorf("writing a temporary file (TMPDIR says where): %w", err)
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.runEnds = append(s.runEnds, end)
	s.arena, s.spans = s.arena[:0], s.spans[:0]
	return err
}

// finish writes the last run and frees the memory.
func (s *sorter) finish() error {
	err := s.writeRun()
	s.arena, s.spans = nil, nil
	return err
}

// merge calls visit with each block's encoded entries, in ascending order of
// block, until it returns false. Any number of merges may run at once.
func (s *sorter) merge(visit func(block uint64, entries []byte) bool) error {
	var (
		runs    []*run
		start   int64
		entries []byte
	)
	for _, end := range s.runEnds {
		r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), 32<<10)}
		if err := r.advance(); err != nil {
			return err
		}
		runs, start = append(runs, r), end
	}
	for {
		// Runs are few, one for a million transactions, so a heap would not pay.
		if runs = slices.DeleteFunc(runs, func(r *run) bool { return r.done }); len(runs) == 0 {
			return nil
		}
		block := slices.MinFunc(runs, func(a, b *run) int { return cmp.Compare(a.block, b.block) }).block
		entries = entries[:0]
		for _, r := range runs {
			var err error
			if entries, err = r.appendBlock(entries, block); err != nil {
				return err
			}
		}
		if !visit(block, entries) {
			return nil
		}
	}
}

// run reads one run of the sorter's file. It stands before a span's bytes.
type run struct {
	in            *bufio.Reader
	block, length uint64
	done          bool
}

func (r *run) advance() (err error) {
	if r.block, err = binary.ReadUvarint(r.in); err == nil {
		r.length, err = binary.ReadUvarint(r.in)
	} else if r.done = errors.Is(err, io.EOF); r.done {
		return nil
	}
	return err
}

func (r *run) appendBlock(entries []byte, block uint64) ([]byte, error) {
	for !r.done && r.block == block {
		start, end := len(entries), len(entries)+int(r.length)
		if end > maxBlockBytes {
			return nil, fmt.Errorf("block %d: %w", block, errBlockTooLarge)
		}
		entries = slices.Grow(entries, end-start)[:end]
		if _, err := io.ReadFull(r.in, entries[start:]); err != nil {
			return nil, err
		}
		if err := r.advance(); err != nil {
			return nil, err
		}
	}
	return entries, nil
}
