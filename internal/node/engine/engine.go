// Package engine is the Engine API, by which a consensus client tells its
// execution client which blocks to validate and which is the head. It follows
// ethereum/execution-apis, for a client that builds no blocks and keeps no blobs.
//
//	VALID    this node has executed the block
//	INVALID  the block, or an ancestor, breaks a rule
//	SYNCING  a witness or an ancestor is missing, and the node keeps trying
package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/store"
)

const (
	// defaultWait has the answer out within five seconds of the request. From
	// Amsterdam on, a consensus client gives up after six.
	defaultWait = 4500 * time.Millisecond
	// MaxRequestBytes is the size of a request, as in go-ethereum.
	MaxRequestBytes = 128 << 20
)

// Chain is the part of a *follow.Real that the API drives.
type Chain interface {
	Validate(context.Context, *types.Block) error
	Choose(context.Context, follow.Choice) error
}

// Config is what the API works with.
type Config struct {
	Rules   *params.ChainConfig
	Chain   Chain
	Store   *store.Store
	Wait    time.Duration // for a verdict, before the answer is SYNCING; 0 is defaultWait
	Version string        // as web3_clientVersion has it: name/version
	Log     *slog.Logger
}

// API is the engine namespace: each exported method is a JSON-RPC method.
type API struct{ config Config }

// New returns the API, for an rpc.Server.
func New(config Config) *API {
	config.Wait = cmp.Or(config.Wait, defaultWait)
	return &API{config}
}

// ForkchoiceUpdatedV1 sets the head. The versions differ only in their
// attributes, which ask for a block to be built and are refused.
func (api *API) ForkchoiceUpdatedV1(ctx context.Context, state spec.ForkchoiceStateV1, attributes *spec.PayloadAttributes) (spec.ForkChoiceResponse, error) {
	if state.HeadBlockHash == (common.Hash{}) {
		return spec.STATUS_INVALID, nil
	}
	ctx, cancel := context.WithTimeout(ctx, api.config.Wait)
	defer cancel()
	err := api.config.Chain.Choose(ctx, follow.Choice{Head: state.HeadBlockHash, Safe: state.SafeBlockHash, Finalized: state.FinalizedBlockHash})
	switch {
	case errors.Is(err, follow.ErrInconsistent):
		return spec.STATUS_INVALID, spec.InvalidForkChoiceState.With(err)
	case err == nil && attributes != nil:
		return spec.STATUS_INVALID, errNoBuilding
	}
	if _, wrongBody := errors.AsType[*chain.BodyError](err); wrongBody {
		return spec.STATUS_SYNCING, nil // the fetched copy, not the block
	}
	return spec.ForkChoiceResponse{PayloadStatus: api.status(state.HeadBlockHash, err)}, nil
}

// ForkchoiceUpdatedV2 is ForkchoiceUpdatedV1.
func (api *API) ForkchoiceUpdatedV2(ctx context.Context, state spec.ForkchoiceStateV1, attributes *spec.PayloadAttributes) (spec.ForkChoiceResponse, error) {
	return api.ForkchoiceUpdatedV1(ctx, state, attributes)
}

// ForkchoiceUpdatedV3 is ForkchoiceUpdatedV1.
func (api *API) ForkchoiceUpdatedV3(ctx context.Context, state spec.ForkchoiceStateV1, attributes *spec.PayloadAttributes) (spec.ForkChoiceResponse, error) {
	return api.ForkchoiceUpdatedV1(ctx, state, attributes)
}

// ForkchoiceUpdatedV4 is ForkchoiceUpdatedV1: with no blobs, custody is nothing to the node.
func (api *API) ForkchoiceUpdatedV4(ctx context.Context, state spec.ForkchoiceStateV1, attributes *spec.PayloadAttributes, _ *types.CustodyBitmap) (spec.ForkChoiceResponse, error) {
	return api.ForkchoiceUpdatedV1(ctx, state, attributes)
}

// status words what the follower has to say about a block.
func (api *API) status(hash common.Hash, err error) spec.PayloadStatusV1 {
	if err == nil {
		return spec.PayloadStatusV1{Status: spec.VALID, LatestValidHash: &hash}
	}
	if verdict, ok := errors.AsType[*chain.InvalidBlockError](err); ok {
		return invalid(verdict, api.latestValid(verdict))
	}
	if _, wrongBody := errors.AsType[*chain.BodyError](err); wrongBody {
		return invalid(err, nil)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no verdict in time: %w", err)
	}
	api.config.Log.Info("Answering SYNCING", "hash", hash.TerminalString(), "err", err)
	return spec.PayloadStatusV1{Status: spec.SYNCING}
}

// latestValid names the parent of an invalid block, if this node has executed it.
func (api *API) latestValid(verdict *chain.InvalidBlockError) *common.Hash {
	ref, _ := api.config.Store.Find(verdict.Parent)
	switch parent, executed := api.config.Store.Header(ref); {
	case !executed:
		return nil
	case parent.Header.Difficulty.Sign() != 0:
		return new(common.Hash) // the specification's name for a proof-of-work block
	}
	return new(verdict.Parent)
}

func invalid(reason error, latestValid *common.Hash) spec.PayloadStatusV1 {
	return spec.PayloadStatusV1{Status: spec.INVALID, LatestValidHash: latestValid, ValidationError: new(reason.Error())}
}

// refusal has the code of invalid attributes. Its reason is in the message and
// not in the data, because the message is what consensus clients log.
type refusal string

const errNoBuilding = refusal("Invalid payload attributes: shallownode validates blocks and cannot build them; the head was set, but a validator that proposes needs a full execution client")

func (r refusal) Error() string { return string(r) }
func (refusal) ErrorCode() int  { return spec.InvalidPayloadAttributes.ErrorCode() }
