package table

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/testkit"
)

func useWithABug(*parquet.File, []*parquet.Column, []string) error { panic("a bug") }

func TestPanicInAParquetFileLogsItsStack(t *testing.T) {
	var logged bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&logged, &slog.HandlerOptions{Level: slog.LevelDebug})))
	path := filepath.Join(t.TempDir(), "f")
	testkit.Check(t, parquet.WriteFile(path, []struct{ N int64 }{{1}}))
	size := testkit.Must(os.Stat(path))(t).Size()
	if err := withParquet(t.Context(), &stream.Source{Name: path, Size: size}, useWithABug); err == nil {
		t.Error("there is no error")
	}
	if !strings.Contains(logged.String(), "useWithABug") {
		t.Errorf("the log does not say where it happened:\n%s", &logged)
	}
}
