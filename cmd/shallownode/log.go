package main

import (
	"fmt"
	"io"
	"log/slog"
	"regexp"

	"github.com/urfave/cli/v2"
)

// openLog returns the log that --log-format and --log-level ask for. With JSON,
// whatever else the app writes to standard error, such as its last error, becomes a
// record of that log.
func openLog(c *cli.Context) (*slog.Logger, error) {
	var (
		level   slog.LevelVar
		handler slog.Handler
	)
	out, options := secretHider{c.App.ErrWriter}, &slog.HandlerOptions{Level: &level}
	switch format := c.String("log-format"); format {
	case "text":
		handler = slog.NewTextHandler(out, options)
	case "json":
		handler = slog.NewJSONHandler(out, options)
		c.App.ErrWriter = slog.NewLogLogger(handler, slog.LevelError).Writer()
	default:
		return nil, fmt.Errorf("--log-format: %q is not text or json", format)
	}
	if level.UnmarshalText([]byte(c.String("log-level"))) != nil {
		return nil, fmt.Errorf("--log-level: %q is not debug, info, warn or error", c.String("log-level"))
	}
	return slog.New(handler), nil
}

// webURL matches a URL in plain, quoted or JSON text. Its groups are the scheme and the host.
var webURL = regexp.MustCompile(`(?i)((?:http|ws)s?://)(?:[^\s"\\/]*@)?([^\s"\\/?#]*)[^\s"\\]*`)

// secretHider cuts URLs down to scheme and host, because the rest may hold an API key,
// and libraries repeat URLs in their errors. Each write must be of whole lines.
type secretHider struct{ out io.Writer }

func (h secretHider) Write(text []byte) (int, error) {
	_, err := h.out.Write(webURL.ReplaceAll(text, []byte("$1$2")))
	return len(text), err
}
