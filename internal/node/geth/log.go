package geth

import (
	"context"
	"log/slog"

	gethlog "github.com/ethereum/go-ethereum/log"
)

// SetLog sends go-ethereum's errors to a logger, or all that it has to say if
// the logger is at debug level. Among them is why it ends the process when it
// cannot write to its database. The setting is the whole process's, and the
// logger also becomes slog's default.
func SetLog(log *slog.Logger) {
	least := slog.LevelError
	if log.Enabled(context.Background(), slog.LevelDebug) {
		least = slog.LevelInfo
	}
	gethlog.SetDefault(gethlog.NewLogger(levelFilter{log.With("from", "go-ethereum").Handler(), least}))
	slog.SetDefault(log) // the call above has made the filtered one the default
}

type levelFilter struct {
	slog.Handler
	least slog.Level
}

func (f levelFilter) Enabled(_ context.Context, level slog.Level) bool { return level >= f.least }

func (f levelFilter) WithAttrs(attrs []slog.Attr) slog.Handler {
	return levelFilter{f.Handler.WithAttrs(attrs), f.least}
}
