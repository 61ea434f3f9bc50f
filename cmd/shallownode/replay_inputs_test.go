package main

import (
	"archive/tar"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

// input is a folder of made-up files in the shapes that common tools write.
func input(name string) string { return filepath.Join("testdata", "inputs", name) }

func TestExportsOfTraces(t *testing.T) {
	for _, c := range []struct {
		folder, flags                        string
		blocks, transactions, accesses, hits int
		note                                 string
	}{
		{"cryo-folder", "", 3, 6, 20, 10, ""},
		{"cryo-csv", "", 3, 6, 9, 4, "no reads of accounts"},
		{"cryo-slots", "", 3, 0, 6, 4, "polled, not accessed"},
		{"cryo-by-transaction", "", 1, 2, 3, 0, ""},
		{"state-diff", "", 3, 6, 15, 4, "shows no reads"},
		{"key-column", "", 3, 6, 9, 4, ""},
		{"number-after-result", "", 3, 6, 15, 4, ""},
		{"prestate-per-transaction", "", 3, 6, 15, 4, ""},
		{"block-beside-prestate", "", 3, 6, 15, 4, ""},
		{"batch-order", "--cache 2", 4, 4, 8, 3, "no storage slots"},
		{"bare-access-list", "", 3, 3, 21, 8, ""},
		{"etherscan-internal", "", 3, 6, 11, 6, "a table of internal transactions"},
		{"etherscan-create", "", 3, 6, 11, 6, ""},
		{"saved-by-r", "", 3, 6, 11, 6, ""},
		{"etl-traces", "--columns from=from_address", 3, 6, 11, 6, ""},
	} {
		t.Run(c.folder, func(t *testing.T) {
			got := replayJSON(t, "", "--hits-only "+c.flags, input(c.folder))
			if got.Blocks != c.blocks || got.Transactions != c.transactions || got.Accesses != c.accesses || got.Hits != c.hits {
				t.Errorf("got %+v, want %+v", got, c)
			}
			wantNotes(t, strings.Join(got.Notes, "\n"), c.note)
		})
	}
}

func TestExportsOfWitnesses(t *testing.T) {
	for folder, head := range map[string]string{"created-code": "0x83bd5ac4d3aea48d", "geth-rlp-witness": "0x7b6910a5c33544c8"} {
		if got := replayJSON(t, "", "", input(folder)); got.Input != "witnesses" || !strings.HasPrefix(got.HeadHash, head) {
			t.Errorf("%s: got %+v, want the head %s", folder, got, head)
		}
	}
}

func TestContainers(t *testing.T) {
	for folder, format := range map[string]string{"fixture-with-witness": "blockchain tests (JSON)", "engine-payload": "engine_newPayload requests (JSON)"} {
		if got := replayJSON(t, "", "", input(folder)); got.Accesses != 19 || !strings.HasPrefix(got.HeadHash, "0x6c78a3e3b05473a9") {
			t.Errorf("%s: got %+v", folder, got)
		}
		out, err := runLine(t, "", "replay --dry-run", input(folder))
		if err != nil {
			t.Error(err)
		}
		wantNotes(t, out, format, "72-72")
	}
}

// TestArchivesReadAsTheirFolders covers every kind of input, and the refusals too.
func TestArchivesReadAsTheirFolders(t *testing.T) {
	type listing struct {
		Format, Columns, Error string
		Rows                   int
		First                  uint64 `json:"first_block"`
		NumberedBy             string `json:"numbered_by"`
	}
	survey := func(stdin, path string) (found struct {
		Blocks int
		Files  []listing
	}) {
		out, _ := runLine(t, stdin, "replay --dry-run --json", path)
		testkit.Check(t, json.Unmarshal([]byte(out), &found))
		return found
	}
	for _, folder := range testkit.Must(filepath.Glob(input("*")))(t) {
		var archive strings.Builder
		w := tar.NewWriter(&archive)
		testkit.Check(t, errors.Join(w.AddFS(os.DirFS(folder)), w.Close()))
		want, got := survey("", folder), survey(filetest.Gzipped(archive.String()), "-")
		if got.Blocks != want.Blocks || !slices.Equal(got.Files, append([]listing{{Format: "tar archive"}}, want.Files...)) {
			t.Errorf("%s: got %+v, want %+v", folder, got, want)
		}
	}
}

func TestClientsWitnesses(t *testing.T) {
	got := replayJSON(t, "", "", publicdata.Path(t, "client-witnesses/ethrex"))
	if got.StateRoot != "0xf7c1acf1facc79a7c560efa36f1158a0b643ed14519aaa06f56949ad60d6b03f" {
		t.Errorf("ethrex: got %+v", got)
	}
	if _, err := runLine(t, "", "replay", publicdata.Path(t, "client-witnesses/scroll")); err == nil || !strings.Contains(err.Error(), "the witness has no headers") {
		t.Errorf("scroll: got %v", err)
	}
}

func TestExportsThatAreRefused(t *testing.T) {
	for _, c := range []struct{ folder, flags, want string }{
		{"two-hashes", "", "two different blocks have the number 20000001"},
		{"engine-payload-bare", "", "72.json: line 1: an Engine API payload alone"},
		{"reth-stateless-input", "", "72.json: reth's StatelessInput"},
		{"engine-payload/72.payload.json", "", "read only with their blocks' witnesses"},
		{"etl-traces", "", "a table of call traces"},
		{"tracer-error", "", "TypeError: cannot read property"},
		{"cryo-csv", "--columns slot=position", "--columns slot=position: no table"},
		{"cryo-csv", "--columns place=slot", "one of the roles block,"},
		{"cryo-csv", "--block-numbers date", "not one of name, folder, id and order"},
	} {
		for _, line := range []string{"replay --hits-only ", "replay --dry-run ", "sim state "} {
			out, err := runLine(t, "", line+c.flags, input(c.folder))
			if err == nil || !strings.Contains(out+err.Error(), c.want) {
				t.Errorf("%s%s %s: got %v, want %q", line, c.flags, c.folder, err, c.want)
			}
		}
	}
}

func TestDryRun(t *testing.T) {
	out, err := runLine(t, "", "replay --dry-run", input("etherscan-internal"), input("tracer-error"), input("prestate-per-transaction"))
	if err == nil || !strings.Contains(err.Error(), "TypeError") {
		t.Errorf("got %v", err)
	}
	wantNotes(t, out, "left out: a table of internal transactions", "refused: line 1: the node answered", "transactions (CSV)",
		"block=Blockno,hash=Transaction Hash,from=From,to=To", "20000000-20000002", "numbered by its folder's name")

	type listing struct {
		Format       string
		Rows, Blocks int
		Last         uint64 `json:"last_block"`
	}
	for _, c := range []struct {
		path          string
		blocks, files int
		first         listing
	}{
		{input("cryo-folder"), 3, 5, listing{"account diffs (Parquet)", 6, 3, 20000002}},
		{input("geth-rlp-witness"), 6, 13, listing{"blocks (RLP)", 1, 1, 1}},
	} {
		var got struct {
			Blocks int
			Files  []listing
		}
		out, err := runLine(t, "", "replay --dry-run --json", c.path)
		if err != nil || json.Unmarshal([]byte(out), &got) != nil || got.Blocks != c.blocks || len(got.Files) != c.files || got.Files[0] != c.first {
			t.Errorf("%s: got %+v, %v", c.path, got, err)
		}
	}
}
