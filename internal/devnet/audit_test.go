package devnet

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/status"
)

// prunedProducer has no blocks. Its pool gets a transaction once it has been asked for it.
type prunedProducer struct {
	waiting common.Hash
	asked   []common.Hash
}

func (p *prunedProducer) GetRawTransactionByHash(hash common.Hash) hexutil.Bytes {
	arrived := hash == p.waiting && slices.Contains(p.asked, hash)
	if p.asked = append(p.asked, hash); arrived {
		return hexutil.Bytes{1}
	}
	return nil
}

func dialFake[T fakeChain | *prunedProducer](t *testing.T, eth T) *rpc.Client {
	server := rpc.NewServer()
	t.Cleanup(server.Stop)
	if err := server.RegisterName("eth", eth); err != nil {
		t.Fatal(err)
	}
	client := rpc.DialInProc(server)
	t.Cleanup(client.Close)
	return client
}

func TestProducersAreNotAskedForWhatIsOnTheChain(t *testing.T) {
	pruned, waiting := common.Hash{1}, common.Hash{2}
	producer := &prunedProducer{waiting: waiting}
	n := &Network{config: Config{ShallowProducers: 1}, genesis: &genesis.Genesis{Ethereum: new(core.Genesis)}, screen: &screen{}, promised: []common.Hash{pruned, waiting}, members: []*member{
		{kind: shallowProducerKind, state: Running, client: dialFake(t, producer)},
		{kind: providerKind, state: Running, client: dialFake(t, fakeChain{1: {pruned}}), status: status.Status{Height: 200}},
	}}
	if err := n.awaitPools(t.Context()); err != nil {
		t.Fatal(err)
	}
	if want := []common.Hash{waiting, waiting}; !slices.Equal(producer.asked, want) {
		t.Errorf("the producer had %d questions, want 2, for the waiting transaction", len(producer.asked))
	}
}
