BENCHES += bench-serve
.PHONY: demo-cluster bench-serve

demo-cluster: build ## apply a service catalogue, load it, query it and show the apply's events
	PATH="$(BIN):$$PATH" examples/catalogue/demo.sh

bench-serve: ## a stored query, beside a bare handler
	$(GOBENCH) -bench . ./internal/serve
