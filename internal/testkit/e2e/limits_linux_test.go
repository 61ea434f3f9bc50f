package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
)

// oversize is the size of each input here, and far more than the program may take.
const oversize = 4 << 30

// startCapped runs the program with 2 GiB of writable memory, touched or not,
// and a minute of processor time for each process. Past either it dies.
func startCapped(t *testing.T, args ...string) *run {
	t.Helper()
	program, err := build()
	check(t, err)
	return launch(t, "sh", append([]string{"-c", `ulimit -d 2097152 && ulimit -t 60 && GOMAXPROCS=2 exec "$0" "$@"`, program}, args...)...)
}

// bomb returns gzip that unpacks to a head and then 4 GiB of a filler.
func bomb(t *testing.T, head, filler string) []byte {
	member := func(text string) []byte {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, err := io.WriteString(w, text)
		check(t, err)
		check(t, w.Close())
		return packed.Bytes()
	}
	const chunk = 4 << 20
	return append(member(head), bytes.Repeat(member(strings.Repeat(filler, chunk/len(filler))), oversize/chunk)...)
}

func TestOversizedFilesAreRefusedUnderACap(t *testing.T) {
	testkit.Long(t)
	const address = "0x00000000000000000000000000000000000000aa"
	const header = "block_number,from_address,to_address,input\n1," + address + "," + address + ",0x\n"
	for name, c := range map[string]struct {
		command      []string
		head, filler string
		want         string
	}{
		"row":         {[]string{"replay"}, header + "2," + address + "," + address + ",0x", "00", "32 MiB"},
		"blank lines": {[]string{"replay"}, header, strings.Repeat(" ", 1023) + "\n", "unpacks to more than"},
		"witness":     {[]string{"replay"}, `{"codes":[],"headers":[],"state":["0x`, "00", "256 MiB"},
		"genesis":     {[]string{"replay", "--genesis"}, `{"extraData":"0x`, "00", "256 MiB"},
		"fixture":     {[]string{"blocktest"}, `{"case":"`, "a", "1 of 1 cases failed"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "input.gz")
			check(t, os.WriteFile(path, bomb(t, c.head, c.filler), 0o600))
			startCapped(t, append(c.command, path)...).wantRefusal(c.want)
		})
	}
}

type spaces struct{}

func (spaces) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = ' '
	}
	return len(p), nil
}

func TestOversizedRequestsAreRefusedUnderACap(t *testing.T) {
	testkit.Long(t)
	r := startCapped(t, "devnet", "--port", "0", "--producers", "1", "--shallow", "1", "--stateless", "0", "--tps", "0", "--accounts", "10").ready()
	const request = `{"jsonrpc":"2.0","id":1,"method":"eth_chainId"}`
	for _, name := range []string{"producer-0", "shallow-0"} {
		post := func(body io.Reader) (string, error) {
			response, err := http.Post(r.node(name).RPC, "application/json", body)
			if err != nil {
				return "", err
			}
			defer response.Body.Close()
			answer, err := io.ReadAll(response.Body)
			return string(answer), err
		}
		// The node may hang up before it answers.
		padding := io.LimitReader(spaces{}, oversize)
		if answer, _ := post(io.MultiReader(padding, strings.NewReader(request))); strings.Contains(answer, "result") {
			t.Errorf("%s answered a request of 4 GiB: %s", name, answer)
		}
		if answer, err := post(strings.NewReader("[" + strings.Repeat(request+",", 100_000) + request + "]")); !strings.Contains(answer, "batch too large") {
			t.Errorf("%s answered a batch of 100,001 with %.100s, %v", name, answer, err)
		}
		if answer, err := post(strings.NewReader(request)); !strings.Contains(answer, "0x7a69") {
			t.Errorf("%s then answered %s, %v", name, answer, err)
		}
	}
}
