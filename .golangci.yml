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
    depguard:
      rules:
        sipgo:
          files: ["!**/internal/sip/**"]
          deny:
            - pkg: github.com/emiago/sipgo
              desc: only internal/sip knows the SIP library
