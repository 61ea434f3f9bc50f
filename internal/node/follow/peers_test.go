package follow

import (
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

func TestPeersAccessListMustBeTheHeaders(t *testing.T) {
	block, own, other := trunk().Blocks[1], bal.BlockAccessList{{Address: common.Address{1}}}, bal.BlockAccessList{{Address: common.Address{2}}}
	sent := func(stated *common.Hash, list bal.BlockAccessList) *protocol.Block {
		header := block.Header()
		header.BlockAccessListHash = stated
		return &protocol.Block{
			Sealed: blockid.Sealed{Header: header}, Body: testkit.Must(rlp.EncodeToBytes(block.Body()))(t),
			AccessList: testkit.Must(rlp.EncodeToBytes(&list))(t),
		}
	}
	if got := testkit.Must(decode(sent(new(own.Hash()), own)))(t).AccessList(); got == nil || got.Hash() != own.Hash() {
		t.Errorf("the block has the list %v", got)
	}
	for name, stated := range map[string]*common.Hash{"another list": new(own.Hash()), "no list": nil} {
		if _, err := decode(sent(stated, other)); err == nil {
			t.Errorf("a list passes under a header that has %s", name)
		}
	}
}
