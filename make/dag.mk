BENCHES += bench-dag
.PHONY: bench-dag

bench-dag: build ## a graph of 5,000 tasks beside one of 500
	$(GOBENCH) -bench . ./tests/dag
