# Every target builds with the same flags, so that all share one build cache.
export CGO_ENABLED := 0
GO ?= go
LDFLAGS ?= -s -w
BIN := $(CURDIR)/bin
# Tests and benchmarks run the binaries that `build` wrote.
GOTEST := KEDGE_TEST_BIN=$(BIN) $(GO) test -vet=off
GOBENCH := KEDGE_BENCH_REPORT=$(BIN)/bench.md $(GOTEST) -p 1 -run '^$$' -benchtime 1x -timeout 1h

.DEFAULT_GOAL := build
.PHONY: build test test-long bench help clean

build: ## write bin/kedge and bin/kedge-agent
	$(GO) build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

# Each capability's targets. They add to BENCHES, and to TESTS for what `go test ./...` does not reach.
include $(sort $(wildcard make/*.mk))

test: build $(TESTS) ## run the tests
	$(GOTEST) -timeout 20m ./...

test-long: build ## run the tests with every campaign at full length
	KEDGE_TEST_LONG=1 $(GOTEST) -timeout 3h ./...

bench: build ## run every benchmark beside its peer
	@printf '| Work | Median | Beside | Median | Ratio | Target |\n|---|---|---|---|---|---|\n' > bin/bench.md
	$(MAKE) -j1 $(BENCHES)
	@cat bin/bench.md

clean: ## remove what was built
	rm -rf bin dist

help: ## list the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | sort | expand -t 20
