version: "2"

run:
  timeout: 45m # a cold run analyses the Temporal server

linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - misspell
    - unconvert
  settings:
    errcheck:
      # Nothing can be done about a terminal that cannot be written to.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    misspell:
      ignore-rules: [substituters] # Nix's word
  exclusions:
    rules:
      - {path: _test\.go, linters: [misspell]} # tests of "did you mean" need typos

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
