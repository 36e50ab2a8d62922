version: "2"

run:
  allow-parallel-runners: true

formatters:
  enable: [gofmt, goimports]

linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, gocritic, misspell, nolintlint, revive, unconvert, usetesting]
  exclusions:
    presets: [std-error-handling]
  settings:
    misspell:
      ignore-rules: [mitre]
    nolintlint:
      require-explanation: true
      require-specific: true
    # Each layer lists what it may import of Wilco. Roles list no role.
    depguard:
      rules:
        mikey:
          files: ["${config-path}/mikey/**", "!$test"]
          <<: &only-these
            list-mode: lax
            deny: [{pkg: github.com/wilco-mcptt/wilco, desc: "imports run downward only: see docs/architecture.md"}]
          allow:
            - github.com/wilco-mcptt/wilco/mikey
        base:
          files: ["${config-path}/internal/certs/**", "${config-path}/internal/throttle/**", "${config-path}/internal/loop/**", "${config-path}/internal/network/**", "${config-path}/internal/rights/**", "${config-path}/internal/tally/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/network
        wire:
          files: ["${config-path}/internal/wire/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/rights
            - github.com/wilco-mcptt/wilco/internal/wire
        machine:
          files: ["${config-path}/internal/machine/**", "${config-path}/internal/geo/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/machine/timer
            - github.com/wilco-mcptt/wilco/internal/wire
        media:
          files: ["${config-path}/internal/media/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/media
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        sip:
          files: ["${config-path}/internal/sip/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/throttle
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/tally
        protect:
          files: ["${config-path}/internal/protect/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/media/srtcp
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/wire
        dissect:
          files: ["${config-path}/internal/dissect/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/wire
        directory:
          files: ["${config-path}/internal/audit/**", "${config-path}/internal/directory/**", "${config-path}/internal/history/**", "${config-path}/internal/store/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/rights
            - github.com/wilco-mcptt/wilco/internal/store
            - github.com/wilco-mcptt/wilco/internal/tally
        leg:
          files: ["${config-path}/internal/leg/**", "${config-path}/internal/access/**", "${config-path}/internal/peer/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/throttle
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/directory
            - github.com/wilco-mcptt/wilco/internal/leg
            - github.com/wilco-mcptt/wilco/internal/media/relay
            - github.com/wilco-mcptt/wilco/internal/media/srtcp
            - github.com/wilco-mcptt/wilco/internal/protect
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        service:
          files: ["${config-path}/internal/service/**", "!$test", "!**/servicetest/**"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/throttle
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/audit
            - github.com/wilco-mcptt/wilco/internal/directory
            - github.com/wilco-mcptt/wilco/internal/dissect
            - github.com/wilco-mcptt/wilco/internal/history
            - github.com/wilco-mcptt/wilco/internal/loop
            - github.com/wilco-mcptt/wilco/internal/network/capture
            - github.com/wilco-mcptt/wilco/internal/rights
            - github.com/wilco-mcptt/wilco/internal/service
            - github.com/wilco-mcptt/wilco/internal/peer
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/store
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        bearer:
          files: ["${config-path}/internal/bearer/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/bearer
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/tally
        lmr:
          files: ["${config-path}/internal/lmr/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/loop
            - github.com/wilco-mcptt/wilco/internal/media
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        presence:
          files: ["${config-path}/internal/presence/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/directory
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        role:
          files: ["${config-path}/internal/role/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/access
            - github.com/wilco-mcptt/wilco/internal/audit
            - github.com/wilco-mcptt/wilco/internal/bearer
            - github.com/wilco-mcptt/wilco/internal/directory
            - github.com/wilco-mcptt/wilco/internal/geo
            - github.com/wilco-mcptt/wilco/internal/history
            - github.com/wilco-mcptt/wilco/internal/leg
            - github.com/wilco-mcptt/wilco/internal/lmr
            - github.com/wilco-mcptt/wilco/internal/loop
            - github.com/wilco-mcptt/wilco/internal/machine
            - github.com/wilco-mcptt/wilco/internal/media
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/presence
            - github.com/wilco-mcptt/wilco/internal/protect
            - github.com/wilco-mcptt/wilco/internal/rights
            - github.com/wilco-mcptt/wilco/internal/peer
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        client:
          files: ["${config-path}/client/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/client/internal
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/geo
            - github.com/wilco-mcptt/wilco/internal/leg
            - github.com/wilco-mcptt/wilco/internal/loop
            - github.com/wilco-mcptt/wilco/internal/machine
            - github.com/wilco-mcptt/wilco/internal/media
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/protect
            - github.com/wilco-mcptt/wilco/internal/rights
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        server:
          files: ["${config-path}/server/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/bearer
            - github.com/wilco-mcptt/wilco/internal/certs
            - github.com/wilco-mcptt/wilco/mikey
            - github.com/wilco-mcptt/wilco/internal/access
            - github.com/wilco-mcptt/wilco/internal/audit
            - github.com/wilco-mcptt/wilco/internal/directory
            - github.com/wilco-mcptt/wilco/internal/geo
            - github.com/wilco-mcptt/wilco/internal/history
            - github.com/wilco-mcptt/wilco/internal/leg
            - github.com/wilco-mcptt/wilco/internal/lmr
            - github.com/wilco-mcptt/wilco/internal/machine
            - github.com/wilco-mcptt/wilco/internal/media
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/protect
            - github.com/wilco-mcptt/wilco/internal/rights
            - github.com/wilco-mcptt/wilco/internal/role
            - github.com/wilco-mcptt/wilco/internal/service
            - github.com/wilco-mcptt/wilco/internal/peer
            - github.com/wilco-mcptt/wilco/internal/sip
            - github.com/wilco-mcptt/wilco/internal/store
            - github.com/wilco-mcptt/wilco/internal/tally
            - github.com/wilco-mcptt/wilco/internal/wire
        ui:
          files: ["${config-path}/internal/ui/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/certs
            - github.com/wilco-mcptt/wilco/client
            - github.com/wilco-mcptt/wilco/server
            - github.com/wilco-mcptt/wilco/internal/dissect
            - github.com/wilco-mcptt/wilco/internal/media
            - github.com/wilco-mcptt/wilco/internal/network
            - github.com/wilco-mcptt/wilco/internal/ui
            - github.com/wilco-mcptt/wilco/internal/wire
        examples:
          files: ["${config-path}/examples/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/client
            - github.com/wilco-mcptt/wilco/server
            - github.com/wilco-mcptt/wilco/mikey
        main:
          files: ["${config-path}/cmd/**", "!$test"]
          <<: *only-these
          allow:
            - github.com/wilco-mcptt/wilco/internal/ui
