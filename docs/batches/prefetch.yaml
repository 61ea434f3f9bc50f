# Prefetching state, after Georgios Perogamvros (Athens, 2025). Every policy is
# scored on the second half of the trace, which no profile has seen.
experiments:
  - &readahead
    name: storage-heavy-readahead
    sim: state
    preset: storage-heavy
    account_cache: 2000
    slot_cache: 2000
    warmup: 100
    device: [nvme, sata]
    prefetch: [none, readahead]
    lookahead: [1, 2, 4, 8]
  - &topk
    <<: *readahead
    name: storage-heavy-topk
    prefetch: [none, topk]
    lookahead: 1
    top_k: [1, 2, 5, 10, 20, 50]
  - &proposed
    <<: *topk
    name: storage-heavy-proposed
    prefetch: [none, adaptive, markov, vote]
    top_k: 10

  - {<<: *readahead, name: generic-readahead, preset: generic}
  - {<<: *topk, name: generic-topk, preset: generic}
  - {<<: *proposed, name: generic-proposed, preset: generic}

  - {<<: *readahead, name: storage-light-readahead, preset: storage-light}
  - {<<: *topk, name: storage-light-topk, preset: storage-light}
  - {<<: *proposed, name: storage-light-proposed, preset: storage-light}

  - <<: *topk
    name: budgets
    prefetch: [none, readahead, topk]
    top_k: 10
    budget: [100, 300, 1000, 3000]
