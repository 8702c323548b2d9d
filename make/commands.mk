BENCHES += bench-commands
.PHONY: bench-commands

bench-commands: ## the cost of supervising one command
	$(GOBENCH) -bench . ./activities/command
