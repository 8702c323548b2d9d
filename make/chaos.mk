CHAOS := test -vet=off ./tests/chaos -run Campaign -count 1 -v -timeout 2h -parallel 4 -faults 50
.PHONY: chaos chaos-control

chaos: build ## run the fault campaign: 20 seeds of 50 faults, or one with SEED=n
	KEDGE_TEST_BIN=$(BIN) $(GO) $(CHAOS) $(if $(SEED),-seed $(SEED),-seeds 20)

chaos-control: ## show that the campaign's checker fails on a build without the barrier
	$(GO) build -tags nobarrier -ldflags '$(LDFLAGS)' -o bin/nobarrier/ ./cmd/...
	KEDGE_TEST_BIN=$(BIN)/nobarrier $(GO) $(CHAOS) -bypassed -seed $(or $(SEED),1)
