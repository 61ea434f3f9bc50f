package status

// Supply counts what transactions' witnesses weigh, and how often they fall short.
type Supply struct {
	// WitnessedTransactions counts those of the node's own clients for which it made
	// a whole witness. BareTransactions counts those of them whose witness is empty.
	WitnessedTransactions uint64 `json:"witnessed_transactions"`
	BareTransactions      uint64 `json:"bare_transactions"`
	// TransactionWitnessBytes is the trie nodes and code in those witnesses, and
	// StatelessTransactionWitnessBytes is what they would be with no cache.
	TransactionWitnessBytes          uint64 `json:"transaction_witness_bytes"`
	StatelessTransactionWitnessBytes uint64 `json:"stateless_transaction_witness_bytes"`

	// ProviderRequests counts those that a shallow producer made to build blocks,
	// or to check a peer's transaction. Those for its own clients are left out.
	ProviderRequests uint64 `json:"provider_requests"`
	// BuiltTransactions counts those in a shallow producer's blocks, on any branch.
	// AssistedTransactions counts those of them that one of its requests was for.
	BuiltTransactions    uint64 `json:"built_transactions"`
	AssistedTransactions uint64 `json:"assisted_transactions"`
}

// Plus returns the sum of two counts.
func (s Supply) Plus(other Supply) Supply {
	s.WitnessedTransactions += other.WitnessedTransactions
	s.BareTransactions += other.BareTransactions
	s.TransactionWitnessBytes += other.TransactionWitnessBytes
	s.StatelessTransactionWitnessBytes += other.StatelessTransactionWitnessBytes
	s.ProviderRequests += other.ProviderRequests
	s.BuiltTransactions += other.BuiltTransactions
	s.AssistedTransactions += other.AssistedTransactions
	return s
}
