# The tools are run by version, so that they stay out of go.mod.
GOLANGCI := $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
WORKFLOWCHECK := $(GO) run go.temporal.io/sdk/contrib/tools/workflowcheck@v0.6.0
MODULES := $(dir $(shell find . -name go.mod -not -path '*/node_modules/*'))
.PHONY: lint race

lint: ## run golangci-lint, go vet and workflowcheck
	set -e; for module in $(MODULES); do (cd $$module && $(GOLANGCI) run ./... && $(GO) vet ./...); done
	$(WORKFLOWCHECK) -config .ci/workflowcheck.yaml -test=false ./workflows/...

race: ## run the kernel's tests under the race detector (needs a C compiler)
	CGO_ENABLED=1 $(GO) test -vet=off -race ./internal/wal ./internal/barrier ./internal/bridge ./internal/execution
