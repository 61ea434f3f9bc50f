package execution

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

// CheckBody checks a block's lists against the hashes in its header. It has to
// encode the transactions, so it fills in their hashes too, if given room for them.
func CheckBody(block *types.Block, header *types.Header, txHashes []common.Hash) error {
	if err := sameHash("uncle hash", types.CalcUncleHash(block.Uncles()), &header.UncleHash); err != nil {
		return err
	}
	if err := sameHash("transactions root", listRoot(block.Transactions(), txHashes), &header.TxHash); err != nil {
		return err
	}
	if block.Withdrawals() != nil {
		if err := sameHash("withdrawals root", listRoot(block.Withdrawals(), nil), header.WithdrawalsHash); err != nil {
			return err
		}
	} else if header.WithdrawalsHash != nil {
		return errors.New("the withdrawals are missing")
	}
	// The access list may be left off: execution makes it again, and checks that.
	if list := block.AccessList(); list != nil {
		return sameHash("access list hash", list.Hash(), header.BlockAccessListHash)
	}
	return nil
}

func sameHash(what string, body common.Hash, header *common.Hash) error {
	switch {
	case header == nil:
		return fmt.Errorf("the header has no %s, and the body's is %s", what, body)
	case *header != body:
		return fmt.Errorf("the header's %s is %s, and the body's %s", what, *header, body)
	}
	return nil
}
