package node

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

// An injury returns what is left of a file, or nil if it is deleted.
type injury struct {
	name  string
	apply func(file []byte) []byte
}

func flip(at int, bit uint) injury {
	return injury{fmt.Sprintf("bit %d of byte %d flipped", bit, at), func(file []byte) []byte { file[at] ^= 1 << bit; return file }}
}

func cut(size int) injury {
	return injury{fmt.Sprintf("cut to %d bytes", size), func(file []byte) []byte { return file[:size] }}
}

// injuries returns a deletion, and a number of flips and of cuts at random places. A
// manifest or a journal is also cut where its last records begin, which no checksum shows.
func injuries(name string, file []byte, count int, random *rand.Rand) []injury {
	all := []injury{{"deleted", func([]byte) []byte { return nil }}}
	for range min(count, len(file)) {
		all = append(all, flip(random.IntN(len(file)), random.UintN(8)), cut(random.IntN(len(file))))
	}
	if strings.Contains(name, "MANIFEST") || strings.HasSuffix(name, ".log") {
		const header, block = 7, 32 << 10
		var starts []int
		for at := 0; at+header <= len(file); {
			starts = append(starts, at)
			if at += header + int(binary.LittleEndian.Uint16(file[at+4:])); block-at%block < header {
				at += block - at%block
			}
		}
		for _, at := range starts[max(0, len(starts)-count):] {
			all = append(all, cut(at), flip(at+header, 0))
		}
	}
	return all
}

// files returns the contents of all files under a directory, by their paths from there.
func files(t *testing.T, dir string) map[string]string {
	all, root := make(map[string]string), os.DirFS(dir)
	return must(all, fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			all[path] = string(must(fs.ReadFile(root, path))(t))
		}
		return err
	}))(t)
}

func writeFiles(t *testing.T, dir string, all map[string]string) {
	for name, text := range all {
		path := filepath.Join(dir, name)
		must(0, os.MkdirAll(filepath.Dir(path), 0o700))(t)
		write(t, path, text)
	}
}

// holdings reads all that a node has, and describes it part by part.
func holdings(n *Node) map[string]string {
	s := n.Status()
	held := map[string]string{
		"the id":          n.Enode().ID().String(),
		"the head":        fmt.Sprint(s.HeadHash, s.CacheDigest, s.Origin, s.Skipped, n.store.Finality()),
		"the checkpoints": fmt.Sprint(n.store.Checkpoints()),
	}
	for _, tx := range n.store.Waiting() {
		held["transaction "+tx.Hash().Hex()] = "waits"
	}
	for _, ref := range n.store.Checkpoints() {
		if file, err := n.store.Snapshot(ref); err == nil {
			snapshot, _ := os.ReadFile(file.Name()) // an error shows as another hash
			held[fmt.Sprint("snapshot ", ref.Number)] = fmt.Sprintf("%x", sha256.Sum256(snapshot))
			file.Close()
		}
	}
	for number := range s.Height + 1 {
		ref, _ := n.store.Canonical(number)
		block := n.store.Block(ref)
		if block == nil {
			continue
		}
		held[fmt.Sprint("block ", number)] = fmt.Sprintf("%s %d %x", block.Hash(), len(n.store.Receipts(ref)), sha256.Sum256(n.store.Witness(ref)))
		for _, tx := range block.Transactions() {
			held["transaction "+tx.Hash().Hex()] = fmt.Sprint(n.store.TransactionBlock(tx.Hash()))
		}
		if n.geth != nil {
			source, err := n.geth.Source(block.Root())
			if err == nil {
				_, err = source.Node(common.Hash{}, nil, block.Root())
			}
			held[fmt.Sprint("state ", number)] = fmt.Sprint(n.geth.Has(ref), err)
		}
	}
	return held
}

// opening is what came of starting a node on a data directory, with no peers.
type opening struct {
	err      error
	held     map[string]string
	warnings string
}

func openOnce(t *testing.T, config Config, dir string) (o opening) {
	log := new(logBuffer)
	config.Datadir, config.Log = dir, slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	n, err := Start(ctx, config)
	if err != nil {
		return opening{err: err}
	}
	o.held = holdings(n)
	cancel()
	if err := n.Wait(); err != nil {
		t.Errorf("the node started, and then: %v", err)
	}
	o.warnings = log.String()
	return o
}

// checkDamage injures each file of a stopped node in turn, and starts a node on the result.
// That must have everything, or name the file in a warning, or name it in an error and
// change nothing. Whatever happens under geth/, it must have everything.
func checkDamage(t *testing.T, n *testNode, count int) {
	whole, dir := files(t, n.config.Datadir), filepath.Join(t.TempDir(), "data")
	open := func(all map[string]string) opening {
		must(0, os.RemoveAll(dir))(t)
		writeFiles(t, dir, all)
		return openOnce(t, n.config, dir)
	}
	sound := open(whole)
	if sound.err != nil || strings.Contains(sound.warnings, dir) {
		t.Fatalf("with no damage: %v\n%s", sound.err, sound.warnings)
	}
	outcomes, random := make(map[string]int), rand.New(rand.NewPCG(uint64(count), 0))
	for _, name := range slices.Sorted(maps.Keys(whole)) {
		// go-ethereum's freezer has five tables that are alike.
		if count == 1 && strings.Contains(name, "/ancient/") && !strings.Contains(name, "headers") {
			continue
		}
		for _, injury := range injuries(name, []byte(whole[name]), count, random) {
			damaged := maps.Clone(whole)
			left := injury.apply([]byte(whole[name]))
			if damaged[name] = string(left); left == nil {
				delete(damaged, name)
			}
			got, inGeth := open(damaged), strings.HasPrefix(name, "geth/")
			fail := func(format string, args ...any) {
				t.Errorf("%s, %s: %s", name, injury.name, fmt.Sprintf(format, args...))
			}
			lost := slices.DeleteFunc(slices.Sorted(maps.Keys(sound.held)), func(part string) bool { return got.held[part] == sound.held[part] })
			if said := fmt.Sprint(got.err, got.warnings); strings.Contains(said, " --") {
				fail("the node advises a flag: %s", said)
			}
			switch {
			case got.err != nil:
				outcomes["refused"]++
				if inGeth || !strings.Contains(got.err.Error(), filepath.Base(name)) {
					fail("the error is: %v", got.err)
				}
				if !maps.Equal(files(t, dir), damaged) {
					fail("the directory has changed, with the error: %v", got.err)
				}
			case len(lost) > 0:
				outcomes["warned"]++
				if inGeth || !strings.Contains(got.warnings, name) {
					fail("%d of %d parts are lost, such as %s, and the log has:\n%s", len(lost), len(sound.held), lost[0], got.warnings)
				}
			default:
				outcomes["whole"]++
			}
		}
	}
	t.Logf("%d files: %v", len(whole), outcomes)
	for pattern, want := range map[string]bool{"store/*.ldb": true, "snapshots/*": n.config.Role != stateless, "witnesses/*": n.config.Genesis.IsDevnet()} {
		if want && len(must(filepath.Glob(filepath.Join(n.config.Datadir, pattern)))(t)) == 0 {
			t.Errorf("the run has left no %s", pattern)
		}
	}
}

// acknowledge has a node accept two transactions that stay waiting, behind a gap in
// their nonces.
func (net *testNet) acknowledge(n *testNode) {
	for range 2 {
		tx := net.sign(1, &types.DynamicFeeTx{Nonce: uint64(1000 + len(n.store.Waiting())), To: &token, Gas: 200_000, GasTipCap: big.NewInt(params.GWei), GasFeeCap: big.NewInt(5 * params.GWei)})
		waitFor(net.t, "an acknowledgement", func() bool {
			err := n.client.SendTransaction(net.t.Context(), tx)
			if err != nil && !strings.Contains(err.Error(), "no proof of account") {
				net.t.Fatalf("%s refuses a transaction: %v", n.name, err)
			}
			return err == nil
		})
	}
}

// fillJournal makes a running store write a table, with a large record that it deletes again.
func fillJournal(t *testing.T, n *testNode) {
	journals := func() []string { return must(filepath.Glob(filepath.Join(n.config.Datadir, "store", "*.log")))(t) }
	full, filler := journals()[0], types.NewTx(&types.LegacyTx{Data: make([]byte, 2<<20)})
	must(0, n.store.PutWaiting(filler))(t)
	waitFor(t, "a table", func() bool {
		return n.store.DropWaiting(n.store.Head().Hash, filler.Hash()) && !slices.Contains(journals(), full)
	})
}

// codeReader reads the code of so many contracts that its witness needs a file.
var codeReader = common.Address{0xc0}

func withCodeReader(g *genesis.Genesis) {
	var reader []byte
	for i := range byte(12) {
		code := make([]byte, params.MaxCodeSize)
		code[1] = i
		g.Ethereum.Alloc[common.BytesToAddress([]byte{1, i})] = types.Account{Code: code, Balance: new(big.Int)}
		reader = append(reader, 0x61, 1, i, 0x3b) // PUSH2, EXTCODESIZE
	}
	g.Ethereum.Alloc[codeReader] = types.Account{Code: reader, Balance: new(big.Int)}
}

// usedDevnetNode returns a stopped node with a checkpoint, a witness in a file, and
// blocks and acknowledged transactions in tables and in the journal.
func usedDevnetNode(t *testing.T, role protocol.Role, adjust ...func(*Config)) *testNode {
	f := newForge(t, withCodeReader)
	n := f.maker
	if role != producer {
		n = f.add(role, adjust...)
	}
	extend := func(count int) {
		f.extend(count)
		if n != f.maker {
			n.Obey(control.Orders{Paused: true})
			f.catchUp(n)
		}
	}
	extend(ledger.CheckpointInterval)
	waitFor(t, "a checkpoint", func() bool { return len(n.store.Checkpoints()) > 0 })
	f.restart(n) // turns the journals into tables
	read := f.sign(0, &types.DynamicFeeTx{Nonce: f.nonces[0], To: &codeReader, Gas: 200_000, GasTipCap: common.Big1, GasFeeCap: big.NewInt(2 * params.GWei)})
	f.nonces[0]++
	must(0, f.maker.pool.Submit(t.Context(), read))(t)
	extend(testRetain)
	for range 2 {
		f.acknowledge(n)
		fillJournal(t, n)
		extend(1)
	}
	f.acknowledge(n)
	n.stop()
	f.maker.stop()
	return n
}

// usedRealNode is usedDevnetNode for a real network.
func usedRealNode(t *testing.T, role protocol.Role) *testNode {
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	provider := net.addProvider(withEngine)
	n, clients := provider, []consensusClient{provider.engine(t)}
	if role != protocol.Provider {
		n = net.add(role, withEngine)
		n.dial(t, provider)
		clients = append(clients, n.engine(t))
	}
	net.geth.grow(ledger.CheckpointInterval+testRetain, clients...)
	waitFor(t, "a checkpoint", func() bool { return len(n.store.Checkpoints()) > 0 })
	for range 3 {
		net.acknowledge(n)
		fillJournal(t, n)
		net.geth.grow(1, clients...)
	}
	net.acknowledge(n)
	n.stop()
	return n
}

func testDamage(t *testing.T, count int) {
	for name, used := range map[string]func(*testing.T) *testNode{
		"producer":         func(t *testing.T) *testNode { return usedDevnetNode(t, producer) },
		"provider":         func(t *testing.T) *testNode { return usedDevnetNode(t, protocol.Provider) },
		"shallow":          func(t *testing.T) *testNode { return usedDevnetNode(t, shallow) },
		"shallow producer": func(t *testing.T) *testNode { return usedDevnetNode(t, shallow, withKey(1)) },
		"stateless":        func(t *testing.T) *testNode { return usedDevnetNode(t, stateless) },
		"real provider":    func(t *testing.T) *testNode { return usedRealNode(t, protocol.Provider) },
		"real follower":    func(t *testing.T) *testNode { return usedRealNode(t, shallow) },
	} {
		t.Run(name, func(t *testing.T) { checkDamage(t, used(t), count) })
	}
}

func TestDamageToEachFile(t *testing.T) { testDamage(t, 1) }

func TestDamageToEachFileInManyPlaces(t *testing.T) {
	testkit.Long(t)
	testDamage(t, 4)
}
