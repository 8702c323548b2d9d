BENCHES += bench-kernel
.PHONY: bench-kernel

bench-kernel: build ## steps, appends, the projection and a long log
	$(GO) -C tests/kernel/dbos build -o $(BIN)/dbos-peer .
	$(GOBENCH) -bench . ./tests/kernel
