package traffic

import (
	"crypto/ecdsa"
	"encoding/binary"
	"math/rand/v2"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

type person struct {
	key     *ecdsa.PrivateKey
	address common.Address
}

// population draws people by popularity. It makes the keys of only those it draws.
type population struct {
	zipf   *workload.Zipf
	rng    *rand.Rand
	byRank map[int]*person
}

func newPopulation(size int, exponent float64) *population {
	return &population{workload.NewZipf(size, exponent), workload.NewRand(1), make(map[int]*person)}
}

func (p *population) draw() *person {
	rank := p.zipf.Draw(p.rng)
	if p.byRank[rank] == nil {
		key := crypto.ToECDSAUnsafe(crypto.Keccak256(binary.AppendUvarint(nil, uint64(rank))))
		p.byRank[rank] = &person{key, crypto.PubkeyToAddress(key.PublicKey)}
	}
	return p.byRank[rank]
}
