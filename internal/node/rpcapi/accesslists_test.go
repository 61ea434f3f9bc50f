package rpcapi

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"
)

// oneList is a chain of which only the head and its access list can be read.
type oneList struct {
	Backend
	hash common.Hash
	kept []byte
}

func (o oneList) Head() *types.Header {
	return &types.Header{Number: common.Big1, BlockAccessListHash: &o.hash}
}

func (o oneList) AccessList(common.Hash) []byte { return o.kept }

func TestAccessListAsExecutionAPIsSpecifiesIt(t *testing.T) {
	word := func(n byte) common.Hash { return common.Hash{31: n} }
	made := bal.NewConstructionBlockAccessList()
	made.StorageWrite(1, bob, word(1), word(2))
	made.StorageRead(bob, word(3))
	made.BalanceChange(2, bob, uint256.NewInt(16))
	made.NonceChange(bob, 3, 17)
	made.CodeChange(bob, 10, []byte{0x60})
	made.AccountRead(nobody)
	list := made.ToEncodingObj()
	raw := orPanic(rlp.EncodeToBytes(list))
	decoded := fmt.Sprintf(`[{"address":"%#x","balanceChanges":[{"index":"0x2","value":"0x10"}],"codeChanges":[{"code":"0x60","index":"0xa"}],`+
		`"nonceChanges":[{"index":"0x3","value":"0x11"}],"storageChanges":[{"changes":[{"index":"0x1","value":"%v"}],"key":"%v"}],"storageReads":["%v"]},`+
		`{"address":"%#x","balanceChanges":[],"codeChanges":[],"nonceChanges":[],"storageChanges":[],"storageReads":[]}]`,
		bob, word(2), word(1), word(3), nobody)

	for name, c := range map[string]struct {
		chain     oneList
		json, raw string
	}{
		"kept":     {oneList{hash: list.Hash(), kept: raw}, decoded, fmt.Sprintf("%q", hexutil.Encode(raw))},
		"not kept": {oneList{hash: list.Hash()}, "error 4444", "error 4444"},
		"empty":    {oneList{hash: new(bal.BlockAccessList).Hash()}, "[]", `"0xc0"`},
	} {
		server := orPanic(NewServer(Config{Backend: c.chain}))
		defer server.Stop()
		client := rpc.DialInProc(server.rpc)
		defer client.Close()
		for method, want := range map[string]string{"eth_getBlockAccessList": c.json, "debug_getRawBlockAccessList": c.raw} {
			if got := ask(t, client, method+` "latest"`); !strings.HasPrefix(got, want) {
				t.Errorf("%s: %s\n got: %s\nwant: %s", name, method, got, want)
			}
		}
	}
}
