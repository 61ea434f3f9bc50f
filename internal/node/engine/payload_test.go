package engine

import (
	"context"
	"log/slog"
	"testing"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/rig"
)

// credulous is a Chain that keeps the last block, and finds it valid.
type credulous struct {
	Chain
	block *types.Block
}

func (c *credulous) Validate(_ context.Context, block *types.Block) error {
	c.block = block
	return nil
}

func TestPayloadBringsItsAccessList(t *testing.T) {
	listed := rig.Amsterdam()
	block := listed.Blocks[1]
	send := func(list *types.Block) *types.Block {
		validator, data := new(credulous), *spec.BlockToExecutableData(block, nil, nil, nil).ExecutionPayload
		data.BlockAccessList = accesslist.Encode(list)
		api := New(Config{Rules: listed.Rules, Chain: validator, Log: slog.New(slog.DiscardHandler)})
		testkit.Must(api.NewPayloadV5(t.Context(), data, []common.Hash{}, block.BeaconRoot(), []hexutil.Bytes{}))(t)
		return validator.block
	}
	if !rig.Listed(send(block)) {
		t.Error("the block is validated without its list")
	}
	if send(listed.Blocks[2]) != nil {
		t.Error("the block is validated with another's list")
	}
}
