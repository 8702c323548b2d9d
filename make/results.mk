BENCHES += bench-results
.PHONY: bench-results test-arrow

bench-results: ## JSON Lines to Feather, beside Arrow's own reader and writer
	@mkdir -p $(BIN)
	$(GOBENCH) -bench LinesToFeather ./internal/feather

test-arrow: build ## open Kedge's Feather files with npm's apache-arrow (needs Node.js)
	cd tests/results/arrowjs && npm ci --ignore-scripts --no-audit --no-fund
	KEDGE_TEST_ARROW=1 $(GOTEST) -count 1 -run IndependentReader ./tests/results
