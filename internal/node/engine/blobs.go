package engine

import (
	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

const maxBlobs = 128

// GetBlobsV1 has null for every blob. The consensus client gets them from its own peers.
func (api *API) GetBlobsV1(hashes []common.Hash) ([]*spec.BlobAndProofV1, error) {
	return noBlobs[spec.BlobAndProofV1](hashes)
}

// GetBlobsV2 is all or nothing, and so null.
func (api *API) GetBlobsV2(hashes []common.Hash) ([]*spec.BlobAndProofV2, error) {
	_, err := api.GetBlobsV3(hashes)
	return nil, err
}

// GetBlobsV3 has null for every blob.
func (api *API) GetBlobsV3(hashes []common.Hash) ([]*spec.BlobAndProofV2, error) {
	return noBlobs[spec.BlobAndProofV2](hashes)
}

// GetBlobsV4 has null for every blob.
func (api *API) GetBlobsV4(hashes []common.Hash, _ types.CustodyBitmap) ([]*spec.BlobCellsAndProofsV1, error) {
	return noBlobs[spec.BlobCellsAndProofsV1](hashes)
}

// HasBlobs is false for every blob.
func (api *API) HasBlobs(hashes []common.Hash) []bool { return make([]bool, len(hashes)) }

func noBlobs[T any](hashes []common.Hash) ([]*T, error) {
	if len(hashes) > maxBlobs {
		return nil, tooMany(uint64(len(hashes)), maxBlobs)
	}
	return make([]*T, len(hashes)), nil
}
