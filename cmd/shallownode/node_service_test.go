package main

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	gethlog "github.com/ethereum/go-ethereum/log"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/node"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// runNodeWith runs the node command in an empty home directory, with another action
// unless that is nil, and returns its standard error and exit status.
func runNodeWith(t *testing.T, flags string, action cli.ActionFunc) (string, int) {
	t.Helper()
	t.Setenv("HOME", t.TempDir())
	t.Setenv("USERPROFILE", os.Getenv("HOME"))
	defer slog.SetDefault(slog.Default())
	defer gethlog.SetDefault(gethlog.Root())
	var stderr bytes.Buffer
	app := newApp(nil, nil, &stderr)
	if action != nil {
		app.Command("node").Action = action
	}
	exit := runApp(t.Context(), app, strings.Fields("shallownode node "+flags))
	return stderr.String(), exit
}

func configOf(t *testing.T, flags string) (config node.Config) {
	t.Helper()
	if stderr, exit := runNodeWith(t, flags, func(c *cli.Context) (err error) { config, err = nodeConfig(c); return err }); exit != 0 {
		t.Fatal(stderr)
	}
	return config
}

func TestEveryFlagOfNodeHasAVariable(t *testing.T) {
	page, err := os.ReadFile("../../docs/testing.md")
	if err != nil {
		t.Fatal(err)
	}
	taken := append(regexp.MustCompile(`SHALLOWNODE_\w+`).FindAllString(string(page), -1), "SHALLOWNODE_LODESTAR")
	flags := nodeCommand().Flags
	for _, flag := range flags {
		variable := variableOf(flag.Names()[0])
		if !regexp.MustCompile(`^[A-Z0-9_]+$`).MatchString(variable) {
			t.Errorf("a shell cannot set %s", variable)
		}
		if slices.Contains(taken, variable) || strings.HasPrefix(variable, "SHALLOWNODE_TEST_") {
			t.Errorf("%s has another use", variable)
		}
		taken = append(taken, variable)
		t.Setenv(variable, "1")
	}
	stderr, exit := runNodeWith(t, "", func(c *cli.Context) error {
		_, err := readVariables(c)
		for _, flag := range flags {
			if name := flag.Names()[0]; !c.IsSet(name) {
				t.Errorf("--%s is not read from its variable", name)
			}
		}
		return err
	})
	if exit != 0 {
		t.Error(stderr)
	}
}

func TestVariablesYieldToFlags(t *testing.T) {
	for name, value := range map[string]string{
		"NETWORK": "hoodi", "P2P_PORT": "7", "RPC_HOSTS": "a, b", "ROLE": "", "PORT": "bad", "UPSTREAM": "http://a",
		"JWT_SECRET": filepath.Join(t.TempDir(), "jwt.hex"), "AUTHRPC_PORT": "1",
	} {
		t.Setenv("SHALLOWNODE_"+name, value)
	}
	config := configOf(t, "--port 9 --upstream http://b --authrpc.port 2")
	for _, c := range []struct{ what, got, want string }{
		{"a number", config.P2PAddress, "127.0.0.1:7"},
		{"a list with a default", strings.Join(config.RPCHosts, "+"), "a+b"},
		{"an empty variable", string(config.Role), "provider"},
		{"a flag", config.RPCAddress, "127.0.0.1:9"},
		{"a list by flag", strings.Join(config.Real.Upstreams, "+"), "http://b"},
		{"an alias", config.Real.EngineAddress, "127.0.0.1:2"},
	} {
		if c.got != c.want {
			t.Errorf("%s gives %q, want %q", c.what, c.got, c.want)
		}
	}
}

func TestBadVariablesAreNamed(t *testing.T) {
	for _, name := range []string{"PORT", "FOLLOW_PEERS", "POLICY", "ROLE", "GENESIS"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("SHALLOWNODE_"+name, "bad")
			if stderr, _ := runNodeWith(t, "--network hoodi", nil); !strings.Contains(stderr, "SHALLOWNODE_"+name) {
				t.Errorf("the error is %q", stderr)
			}
		})
	}
}

func TestHelpShowsNoVariable(t *testing.T) {
	before, _ := runLine(t, "", "node --help")
	for _, flag := range nodeCommand().Flags {
		t.Setenv(variableOf(flag.Names()[0]), "secret")
	}
	if after, _ := runLine(t, "", "node --help"); after != before {
		t.Errorf("with variables, the help is:\n%s", after)
	}
}

func TestDefaultsOfAPublicNetwork(t *testing.T) {
	for flags, role := range map[string]protocol.Role{
		"--network Hoodi":                     protocol.Shallow,
		"--network hoodi --upstream http://a": protocol.Provider,
		"--network hoodi --role stateless":    protocol.Stateless,
	} {
		config := configOf(t, flags)
		if config.Role != role {
			t.Errorf("%s: the role is %s", flags, config.Role)
		}
		if want := filepath.Join(os.Getenv("HOME"), dataFolder(), "hoodi", string(role)); config.Datadir != want {
			t.Errorf("%s: the data directory is %s, want %s", flags, config.Datadir, want)
		}
	}
}

func TestMaxHeadAge(t *testing.T) {
	for _, c := range []struct {
		flags       string
		lightClient bool
		want        time.Duration
	}{{"", false, 0}, {"", true, 2 * time.Minute}, {"--max-head-age 0", true, 0}, {"--max-head-age 90", false, 90 * time.Second}} {
		runNodeWith(t, c.flags, func(command *cli.Context) error {
			if got, err := maxHeadAge(command, c.lightClient); got != c.want {
				t.Errorf("%+v: got %v, %v", c, got, err)
			}
			return nil
		})
	}
}

type logRecord struct{ Level, Msg, From string }

func recordsOf(t *testing.T, log string) (records []logRecord) {
	t.Helper()
	for line := range strings.Lines(log) {
		var record logRecord
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("%v: %s", err, line)
		}
		records = append(records, record)
	}
	return records
}

func TestOneLogTakesEveryLine(t *testing.T) {
	stderr, _ := runNodeWith(t, "--network hoodi --log-format json --log-level warn", func(c *cli.Context) error {
		config, err := nodeConfig(c)
		if err != nil {
			return err
		}
		geth.SetLog(config.Log)
		slog.Info("below the level")
		slog.Warn(`Post "https://user:secret@a.test/secret?secret": refused`)
		gethlog.Error("broken")
		return os.ErrClosed
	})
	want := []logRecord{{"WARN", `Post "https://a.test": refused`, ""}, {"ERROR", "broken", "go-ethereum"}, {"ERROR", "shallownode: file already closed", ""}}
	if got := recordsOf(t, stderr); !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}

func TestBadVariableIsReportedInJSON(t *testing.T) {
	t.Setenv("SHALLOWNODE_LOG_FORMAT", "json")
	t.Setenv("SHALLOWNODE_RETAIN", "bad")
	if stderr, _ := runNodeWith(t, "", nil); len(recordsOf(t, stderr)) != 1 {
		t.Errorf("the log is %q", stderr)
	}
}

func TestErrorsShowNoSecret(t *testing.T) {
	upstream := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) {
		_, _ = out.Write([]byte(`{"jsonrpc":"2.0","id":1,"result":"0x5"}`))
	}))
	defer upstream.Close()
	url := strings.Replace(upstream.URL, "//", "//user:s3cret@", 1) + "/s3cret?key=s3cret"
	for _, flags := range []string{"--upstream URL", "--upstream URL URL", "--port URL", "--datadir --upstream=URL", "---upstream=URL", "--peers URL"} {
		stderr, exit := runNodeWith(t, "--network hoodi "+strings.ReplaceAll(flags, "URL", url), nil)
		if exit != 1 {
			t.Errorf("%s: exit status %d", flags, exit)
		}
		if strings.Contains(stderr, "s3cret") {
			t.Errorf("%s: %s", flags, stderr)
		}
	}
}
