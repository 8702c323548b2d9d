BENCHES += bench-graph-load
FUZZTIME ?= 30s
.PHONY: bench-graph-load fuzz-parsers

bench-graph-load: build ## load 1,000,000 rows against 100,000: time and memory
	$(GOBENCH) -bench . ./tests/graph

fuzz-parsers: ## fuzz the .pg, .gq, URN and event parsers for FUZZTIME each
	$(GOTEST) ./internal/wal -run '^$$' -fuzz '^FuzzDecode$$' -fuzztime $(FUZZTIME)
	$(GOTEST) ./internal/graph/schema -run '^$$' -fuzz '^FuzzParse$$' -fuzztime $(FUZZTIME)
	$(GOTEST) ./internal/graph/query -run '^$$' -fuzz '^FuzzParse$$' -fuzztime $(FUZZTIME)
	$(GOTEST) ./schemas -run '^$$' -fuzz '^FuzzParseURN$$' -fuzztime $(FUZZTIME)
