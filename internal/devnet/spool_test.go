package devnet

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

func TestSpoolDropsTheOldestLinesAndCountsThem(t *testing.T) {
	const lines = 3 * spoolBytes / 1000
	reader, writer := io.Pipe()
	spool := NewSpool(writer)
	for i := range lines {
		fmt.Fprintf(spool, "%999d\n", i)
	}
	go func() { spool.Flush(); writer.Close() }()
	text, _ := io.ReadAll(reader)
	next := 0
	for line := range strings.Lines(strings.ReplaceAll(string(text), ",", "")) {
		var dropped int
		if _, err := fmt.Sscanf(line, "(%d line", &dropped); err == nil {
			next += dropped
		} else if next++; strings.TrimSpace(line) != fmt.Sprint(next-1) {
			t.Fatalf("line %s came in the place of %d", strings.TrimSpace(line), next-1)
		}
	}
	if next != lines || len(text) > spoolBytes+10_000 {
		t.Errorf("%d of %d lines are accounted for, in %d bytes", next, lines, len(text))
	}
}

func TestSpoolGivesUpOnAnAbsentReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		spool := NewSpool(writer)
		fmt.Fprintln(spool, "unread")
		if spool.Flush() {
			t.Error("Flush says that the reader took everything")
		}
	})
}
