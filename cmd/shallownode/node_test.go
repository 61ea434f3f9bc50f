package main

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/statecache"
)

func TestNodeAndExportSayWhatIsWrong(t *testing.T) {
	t.Chdir(t.TempDir())
	g, err := genesis.New([]common.Address{{1}}, time.Second, statecache.DefaultSettings(), nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := g.Save("genesis.json"); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile("key", []byte("\ufeff0x"+strings.Repeat("01", 32)+"\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	port := strconv.Itoa(taken.Addr().(*net.TCPAddr).Port)

	const node = "node --genesis genesis.json --datadir data "
	const hoodi = "node --network hoodi --datadir real --port 0 --p2p-port 0 "
	for _, c := range []struct{ line, want string }{
		{node + "--port " + port, "choose another --port"},
		{node + "--port 0 --p2p-port " + port, "choose another --p2p-port"},
		{node + "--cache 5", "its cache capacity is 30000, ours is 5"},
		{node + "--role full", `unknown role "full"`},
		{node + "--role producer", "needs --producer-key"},
		{node + "--role producer --producer-key key", "does not list as a producer"},
		{node + "--role producer --producer-key genesis.json", "does not hold a private key"},
		{node + "--peers 127.0.0.1:1", "--peers"},
		{node + "--serve-policy best", `unknown block cache policy "best"`},
		{node + "--retain -1", "retention"},
		{"node --genesis key --datadir data", "key:1:"},
		{node + "--network hoodi", "not both"},
		{node + "--jwt-secret key", "is a devnet's"},
		{node + "--authrpc.port 0", "--authrpc-port has no effect without --jwt-secret"},
		{"node --network goerli --datadir real", "mainnet"},
		{hoodi, "nobody picks the head"},
		{hoodi + "--follow-peers", "needs --peers"},
		{hoodi + "--role provider --upstream ws://127.0.0.1:" + port, "--upstream"},
		{hoodi + "--role shallow --upstream 127.0.0.1:" + port, "--upstream needs --role provider"},
		{hoodi + "--max-head-age -1s", "--max-head-age: -1s is negative"},
		{hoodi + "--max-head-age soon", "--max-head-age: \"soon\" is not a duration"},
		{hoodi + "--log-format xml", "--log-format"},
		{"node --genesis genesis.json", "node needs --datadir"},
		{hoodi + "--jwt-secret genesis.json", "does not hold a secret"},
		{hoodi + "--authrpc.jwtsecret key --authrpc.addr 127.0.0.1 --authrpc.port " + port, "choose another --authrpc-port"},
		{"export --datadir data", "one FILE"},
		{"export --datadir . chain.rlp", "not a node's data directory"},
		{"export --datadir data chain.rlp", "export a producer's"},
	} {
		if _, err := runLine(t, "", c.line); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.line, err, c.want)
		}
	}
	if left, _ := filepath.Glob("*chain*"); left != nil {
		t.Errorf("a failed export left %v", left)
	}
}
