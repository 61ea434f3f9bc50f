version: "2"
run:
  timeout: 30m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    # Each part may import only the project's packages that it lists.
    depguard:
      rules:
        bottom:
          list-mode: lax
          files: ["${base-path}/forkchoice/**", "${base-path}/internal/hardware/**", "${base-path}/internal/keccak/**", "${base-path}/internal/stall/**", "!$test"]
          deny: &project
            - pkg: github.com/shallownode/shallownode/
              desc: imports run one way, as docs/architecture.md shows
        foundations:
          list-mode: lax
          files: ["${base-path}/persistent/**", "${base-path}/proof/**", "${base-path}/internal/execution/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/hardware
            - github.com/shallownode/shallownode/internal/keccak
        statecache:
          list-mode: lax
          files: ["${base-path}/statecache/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/hardware
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/persistent
            - github.com/shallownode/shallownode/proof
        chain:
          list-mode: lax
          files: ["${base-path}/chain/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/hardware
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/internal/execution
            - github.com/shallownode/shallownode/internal/formats/blockjson
            - github.com/shallownode/shallownode/internal/formats/record
            - github.com/shallownode/shallownode/internal/formats/stream
            - github.com/shallownode/shallownode/forkchoice
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/statecache
        report:
          list-mode: lax
          files: ["${base-path}/internal/report/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/report
        formats:
          list-mode: lax
          files: ["${base-path}/internal/formats/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/formats
            - github.com/shallownode/shallownode/internal/report/atomicfile
            - github.com/shallownode/shallownode/proof
        spool:
          list-mode: lax
          files: ["${base-path}/internal/spool/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/proof
        upstream:
          list-mode: lax
          files: ["${base-path}/internal/upstream/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/formats/accesslist
            - github.com/shallownode/shallownode/internal/formats/blockjson
            - github.com/shallownode/shallownode/internal/formats/record
            - github.com/shallownode/shallownode/internal/spool
            - github.com/shallownode/shallownode/internal/stall
            - github.com/shallownode/shallownode/proof
        breakdown:
          list-mode: lax
          files: ["${base-path}/internal/breakdown/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/statecache
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/internal/keccak
        fetch:
          list-mode: lax
          files: ["${base-path}/internal/fetch/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/chain
            - github.com/shallownode/shallownode/statecache
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/internal/execution
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/internal/spool
            - github.com/shallownode/shallownode/internal/stall
            - github.com/shallownode/shallownode/internal/upstream
        node:
          list-mode: lax
          files: ["${base-path}/internal/node/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/chain
            - github.com/shallownode/shallownode/statecache
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/persistent
            - github.com/shallownode/shallownode/forkchoice
            - github.com/shallownode/shallownode/internal/hardware
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/internal/breakdown
            - github.com/shallownode/shallownode/internal/execution
            - github.com/shallownode/shallownode/internal/fetch
            - github.com/shallownode/shallownode/internal/formats/accesslist
            - github.com/shallownode/shallownode/internal/formats/network
            - github.com/shallownode/shallownode/internal/formats/stream
            - github.com/shallownode/shallownode/internal/node
            - github.com/shallownode/shallownode/internal/report/atomicfile
            - github.com/shallownode/shallownode/internal/spool
            - github.com/shallownode/shallownode/internal/stall
            - github.com/shallownode/shallownode/internal/upstream
        devnet:
          list-mode: lax
          files: ["${base-path}/internal/devnet/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/chain
            - github.com/shallownode/shallownode/statecache
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/persistent
            - github.com/shallownode/shallownode/forkchoice
            - github.com/shallownode/shallownode/internal/devnet
            - github.com/shallownode/shallownode/internal/formats/network
            - github.com/shallownode/shallownode/internal/formats/stream
            - github.com/shallownode/shallownode/internal/lab/workload
            - github.com/shallownode/shallownode/internal/node
            - github.com/shallownode/shallownode/internal/report
            - github.com/shallownode/shallownode/internal/upstream
        replay:
          list-mode: lax
          files: ["${base-path}/internal/replay/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/chain
            - github.com/shallownode/shallownode/statecache
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/persistent
            - github.com/shallownode/shallownode/forkchoice
            - github.com/shallownode/shallownode/internal/hardware
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/internal/breakdown
            - github.com/shallownode/shallownode/internal/fetch
            - github.com/shallownode/shallownode/internal/formats
            - github.com/shallownode/shallownode/internal/replay
            - github.com/shallownode/shallownode/internal/report
            - github.com/shallownode/shallownode/internal/spool
            - github.com/shallownode/shallownode/internal/upstream
        lab:
          list-mode: lax
          files: ["${base-path}/internal/lab/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/chain
            - github.com/shallownode/shallownode/statecache
            - github.com/shallownode/shallownode/proof
            - github.com/shallownode/shallownode/persistent
            - github.com/shallownode/shallownode/forkchoice
            - github.com/shallownode/shallownode/internal/hardware
            - github.com/shallownode/shallownode/internal/keccak
            - github.com/shallownode/shallownode/internal/execution
            - github.com/shallownode/shallownode/internal/formats
            - github.com/shallownode/shallownode/internal/lab
            - github.com/shallownode/shallownode/internal/node/blockcache
            - github.com/shallownode/shallownode/internal/node/genesis
            - github.com/shallownode/shallownode/internal/replay
            - github.com/shallownode/shallownode/internal/report
        shared-readers: # a node links these, so they stay clear of the tables
          list-mode: lax
          files: ["${base-path}/internal/formats/{blockjson,network,record,stream}/**", "!$test"]
          deny: *project
          allow:
            - github.com/shallownode/shallownode/internal/formats/record
            - github.com/shallownode/shallownode/internal/formats/stream
            - github.com/shallownode/shallownode/proof
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments:
            - allowTypesBefore: "*testing.T,testing.TB"
        - name: error-naming
        - name: exported
          arguments: [disableStutteringCheck]
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
  exclusions:
    presets:
      - std-error-handling
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
