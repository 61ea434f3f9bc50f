package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
)

const childVariable = "SHALLOWNODE_TEST_CHILD"

// TestMain lets the test binary be a node, so that tests have a process to kill.
func TestMain(m *testing.M) {
	if os.Getenv(childVariable) == "" {
		os.Exit(runTests(m))
	}
	if err := runChild(protocol.Role(os.Args[1]), os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runTests(m *testing.M) int {
	var err error
	if buildDir, err = os.MkdirTemp("", "shallownode-programs-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(buildDir)
	return m.Run()
}

func runChild(role protocol.Role, dir, maxFileBytes string) error {
	if limit, _ := strconv.ParseUint(maxFileBytes, 10, 64); limit > 0 {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: limit, Max: limit}); err != nil {
			return err
		}
	}
	g, err := genesis.Load(filepath.Join(dir, "genesis.json"))
	if err != nil {
		return err
	}
	config := testConfig(g, role, len(g.Producers)-1, filepath.Join(dir, "data"))
	config.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	geth.SetLog(config.Log)
	return RunControlled(context.Background(), config, os.Stdin, os.Stdout)
}

// child is a node in a process of its own. As a producer it has the last key.
type child struct {
	testNode // its name and client only
	t        testing.TB
	enode    *enode.Node
	orders   io.WriteCloser
	process  *os.Process
	stderr   logBuffer
	wait     func() error
}

func (net *testNet) spawn(role protocol.Role, dir string, maxFileBytes int) *child {
	t := net.t
	if err := net.genesis.Save(filepath.Join(dir, "genesis.json")); err != nil {
		t.Fatal(err)
	}
	return launch(t, must(os.Executable())(t), string(role), dir, strconv.Itoa(maxFileBytes))
}

// launch starts a program that runs a controlled node.
func launch(t testing.TB, program string, args ...string) *child {
	command := exec.CommandContext(t.Context(), program, args...)
	c := &child{t: t, orders: must(command.StdinPipe())(t)}
	command.Env, command.Stderr = append(os.Environ(), childVariable+"=1"), &c.stderr
	events := must(command.StdoutPipe())(t)
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	var first control.Event
	err := json.NewDecoder(events).Decode(&first)
	drained := make(chan struct{})
	go func() { _, _ = io.Copy(io.Discard, events); close(drained) }()
	c.process, c.wait = command.Process, sync.OnceValue(func() error { <-drained; return command.Wait() })
	t.Cleanup(func() { _ = c.wait() })
	if err != nil {
		t.Fatalf("the child did not start: %v\n%s", c.wait(), &c.stderr)
	}
	c.name, c.enode, c.client = "the child", first.Ready.Enode, must(ethclient.Dial(first.Ready.RPC))(t)
	t.Cleanup(func() {
		c.client.Close()
		if t.Failed() || os.Getenv("SHALLOWNODE_TEST_LOG") != "" {
			t.Logf("the end of the log of %s:\n%s", c.name, c.stderr.tail(40))
		}
	})
	return c
}

func (c *child) obey(orders control.Orders) {
	if err := json.NewEncoder(c.orders).Encode(orders); err != nil {
		c.t.Fatal(err)
	}
}

func (c *child) status() (s status.Status) {
	if err := c.client.Client().Call(&s, "shallow_status"); err != nil {
		c.t.Fatal(err)
	}
	return s
}

// quit ends the node's input, at which it must stop without an error.
func (c *child) quit() {
	c.t.Helper()
	c.orders.Close()
	if err := c.wait(); err != nil {
		c.t.Fatalf("%s, at the end of its input: %v", c.name, err)
	}
}

func (c *child) kill() {
	if err := c.process.Kill(); err != nil {
		c.t.Fatal(err)
	}
	_ = c.wait()
}

func (c *child) awaitAgreement(n *testNode, height uint64) {
	c.t.Helper()
	waitFor(c.t, "the child to agree", func() bool {
		got, want := c.status(), n.Status()
		return got.Height >= height && got.HeadHash == want.HeadHash && (got.Role == string(stateless) || got.CacheDigest == want.CacheDigest)
	})
}

func TestKillAndRestart(t *testing.T) {
	testkit.Long(t)
	for _, role := range allRoles {
		t.Run(string(role), func(t *testing.T) {
			net, dir := newTestNet(t, 2), t.TempDir()
			other := net.add(producer)
			c := net.spawn(role, dir, 0)

			// Killed in the middle of its work, it comes back with what it had.
			for _, height := range []uint64{15, 45} {
				other.Obey(control.Orders{StopAt: height + 5})
				c.obey(control.Orders{Peers: enodes(other), StopAt: height + 5})
				for i := 0; c.status().Height < height; i++ {
					net.send(&c.testNode, i%testAccounts)
					time.Sleep(net.genesis.BlockTime)
				}
				c.kill()
				if c = net.spawn(role, dir, 0); c.status().Height < height {
					t.Fatalf("restarted at block %d, after %d", c.status().Height, height)
				}
			}
			c.obey(control.Orders{Peers: enodes(other), StopAt: 55})
			other.Obey(control.Orders{StopAt: 55})
			c.awaitAgreement(other, 55)

			// It alone has this transaction: the other node forgets what was relayed.
			tx, before := net.send(&c.testNode, 63), c.status()
			c.kill()
			net.restart(other)
			c = net.spawn(role, dir, 0)
			if after := c.status(); after.HeadHash != before.HeadHash || after.CacheDigest != before.CacheDigest || after.RetainedCaches != testRetain+1 {
				t.Errorf("before: %+v\nafter: %+v", before, after)
			}
			if _, pending, err := c.client.TransactionByHash(t.Context(), tx.Hash()); !pending || err != nil {
				t.Errorf("the acknowledged transaction is pending: %t, %v", pending, err)
			}
			if other.pool.Get(tx.Hash()) != nil {
				t.Fatal("the other node still has the transaction")
			}
			c.obey(control.Orders{Peers: enodes(other), Paused: true})
			other.Obey(control.Orders{Paused: true})
			waitFor(t, "the transactions", func() bool {
				return other.pool.Get(tx.Hash()) != nil && other.pool.Len() >= c.status().PendingTransactions
			})
			net.settle(other)
			c.awaitAgreement(other, other.height())
			c.quit()
		})
	}
}

// A limit on the size of files fails writes as a full disk does.
func TestFailingDiskStopsTheNodeAndDestroysNothing(t *testing.T) {
	testkit.Long(t)
	for _, role := range []protocol.Role{producer, shallow} {
		t.Run(string(role), func(t *testing.T) {
			f, dir := newForge(t), t.TempDir()
			f.extend(50)
			f.maker.Obey(control.Orders{Paused: true})
			orders := control.Orders{Peers: enodes(f.maker), Paused: true}

			c := f.spawn(role, dir, 60<<10)
			c.obey(orders)
			if err := c.wait(); err == nil || !strings.Contains(c.stderr.String(), "file too large") || strings.Contains(c.stderr.String(), "panic") {
				t.Fatalf("ended with %v:\n%s", err, &c.stderr)
			}
			c = f.spawn(role, dir, 0)
			if s := c.status(); s.Height == 0 || s.HeadHash != f.ref(s.Height).Hash {
				t.Errorf("restarted at block %d", s.Height)
			}
			c.obey(orders)
			c.awaitAgreement(f.maker, 50)
		})
	}
}

func TestMalformedOrdersAreAnError(t *testing.T) {
	t.Parallel()
	for _, orders := range []string{`{"pause":true}`, `{"peers":[null]}`, `{"peers":["enode://nonsense"]}`, `stop`} {
		config := testConfig(testGenesis(t, 1, time.Second), shallow, 0, t.TempDir())
		if err := RunControlled(t.Context(), config, strings.NewReader(orders), io.Discard); !errors.Is(err, errOrders) {
			t.Errorf("%s: %v", orders, err)
		}
	}
}
