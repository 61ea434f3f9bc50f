# Eviction policies, on the generated stand-in for mainnet. To use your own
# data, replace `preset` with `inputs: [PATH]`, relative to this file.
experiments:
  - name: eviction
    sim: state
    preset: mainnet
    order: address

  # The shape of Tsai's table, which is of mainnet's first million blocks.
  - name: fifo-and-lru
    sim: state
    preset: mainnet
    keys: accounts
    policy: [fifo, lru]
    cache: [10, 100, 1000, 10000]
