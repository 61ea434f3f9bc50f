package devnet

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/report"
)

var errCrashed = errors.New("crashed")

// NodeState says whether a node's process runs.
type NodeState string

// The states of a node.
const (
	Starting NodeState = "starting"
	Running  NodeState = "running"
	Down     NodeState = "down"
)

// member is one node of the network, through all its restarts.
type member struct {
	name  string
	kind  kind
	peers []*member

	// lifecycle is held while the node is started, killed or stopped. It is taken before Network.mu.
	lifecycle sync.Mutex

	// The rest is guarded by Network.mu.
	state   NodeState
	process *process
	port    int
	enode   *enode.Node
	url     string
	client  *rpc.Client

	apart bool // cut off from the nodes that are not
	delay time.Duration

	noProvider bool
	silent     bool // it did not answer when it was last asked
	asking     bool // a View's question is on its way
	pace       pace

	head   status.Head
	status status.Status // when it was last asked
	totals Totals
	delays [periods]report.Spread
}

// Totals are a node's sums over the blocks that it validated or produced in
// this run of the devnet, on any branch.
type Totals struct {
	Blocks   int `json:"blocks"`
	Accesses int `json:"accesses"`
	Hits     int `json:"hits"`
	// WitnessBytes is as received, and WireBytes as peers encoded that.
	// Nodes with the full state receive none.
	WitnessBytes      int     `json:"witness_bytes"`
	WireBytes         int     `json:"wire_bytes"`
	ValidationSeconds float64 `json:"validation_seconds"`
	Reorgs            int     `json:"reorgs"`
}

func (n *Network) command(m *member, port int) *exec.Cmd {
	cmd := exec.Command(n.config.Executable, "node", "--control",
		"--role", string(m.kind.role()),
		"--genesis", n.dir.genesis(),
		"--datadir", n.dir.node(m.name),
		"--retain", strconv.Itoa(n.config.Retain),
		"--history", strconv.FormatUint(n.config.History, 10),
		"--unlock", n.dir.key("wallet"),
		"--rpc-allow-unprotected-txs",
		"--await-peers",
		"--link-bandwidth", strconv.FormatUint(n.config.Links.Bandwidth, 10),
		"--link-latency", n.config.Links.Latency.String(),
		"--host", n.config.Host,
		"--port", strconv.Itoa(port),
		"--p2p-port", "0",
		"--log-level", "warn")
	if m.kind.produces() {
		cmd.Args = append(cmd.Args, "--producer-key", n.dir.key(m.name))
	}
	for _, origin := range n.config.RPCOrigins {
		cmd.Args = append(cmd.Args, "--rpc-cors", origin)
	}
	for _, name := range append([]string{"localhost", n.config.Host}, n.config.RPCHosts...) {
		cmd.Args = append(cmd.Args, "--rpc-hosts", name)
	}
	// The user's variables are meant for another node: a devnet's have only their flags.
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(variable string) bool { return strings.HasPrefix(variable, node.VariablePrefix) })
	if m.kind == providerKind && n.config.Fork.URL != "" { // a flag would show its key to all users
		cmd.Env = append(cmd.Env, node.VariablePrefix+"UPSTREAM="+strings.ReplaceAll(n.config.Fork.URL, ",", "%2C")) // it is a list
	}
	adopt(cmd, n.dir.lock)
	return cmd
}

// start starts a node that is down, and waits until it listens.
func (n *Network) start(ctx context.Context, m *member) error {
	n.mu.Lock()
	if n.closed {
		n.mu.Unlock()
		return errors.New("the devnet is stopping")
	}
	// A node keeps its URL, unless the port was any free one and is now taken.
	if n.config.Port == 0 && n.config.checkFree(m.port) != nil {
		m.port = 0
	}
	ready := make(chan *control.Ready, 1)
	p, err := startProcess(n.command(m, m.port), n.dir.log(m.name), func(event control.Event) {
		n.observe(m, event)
		if event.Ready != nil {
			ready <- event.Ready
		}
	})
	if err == nil {
		m.state, m.process = Starting, p
	}
	n.mu.Unlock()
	if err != nil {
		return fmt.Errorf("starting %s: %w", m.name, err)
	}

	select {
	case where := <-ready:
		err = n.admit(m, p, where)
	case <-p.done:
		err = errors.Join(p.failure, errors.New("it ended before it was ready"))
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		n.kill(m)
		return fmt.Errorf("starting %s: %w", m.name, err)
	}
	return nil
}

// admit makes a node that has said where it listens part of the network.
func (n *Network) admit(m *member, p *process, where *control.Ready) error {
	address, err := url.Parse(where.RPC)
	if err != nil {
		return err
	}
	port, err := strconv.Atoi(address.Port())
	if err != nil {
		return err
	}
	client, err := rpc.DialOptions(context.Background(), localURL(address), rpc.WithHTTPClient(&http.Client{Transport: n.transport}))
	if err != nil {
		return err
	}
	n.change(func() {
		m.state, m.port, m.enode, m.url, m.client = Running, port, where.Enode, localURL(address), client
	})
	n.watchers.Go(func() { n.watch(m, p) })
	return nil
}

// watch reports a node that ends without the devnet's doing.
func (n *Network) watch(m *member, p *process) {
	<-p.done
	n.change(func() {
		if m.process != p {
			return
		}
		m.leave()
		if !p.crashed() {
			n.note("%s was ended from outside (%v)", m.name, p.cmd.ProcessState)
			return
		}
		err := fmt.Errorf("%s %w: %w", m.name, errCrashed, p.failure)
		n.note("%v", err)
		select {
		case n.crashes <- err:
		default:
		}
	})
}

// leave marks the node as down, and returns the process that it had, if any.
func (m *member) leave() *process {
	p := m.process
	m.state, m.process, m.client, m.noProvider = Down, nil, nil, false
	m.silent, m.pace = false, pace{}
	return p
}

// release takes a node's process, if it has one, out of the network for the caller to end.
func (n *Network) release(m *member) (p *process) {
	n.change(func() { p = m.leave() })
	return p
}

func (n *Network) kill(m *member) {
	if p := n.release(m); p != nil {
		p.kill()
	}
}

func (n *Network) stop(m *member) error {
	m.lifecycle.Lock()
	defer m.lifecycle.Unlock()
	if p := n.release(m); p != nil {
		if err := p.stop(); err != nil {
			return fmt.Errorf("stopping %s: %w", m.name, err)
		}
	}
	return nil
}
