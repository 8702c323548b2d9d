.PHONY: demo-rollout bench-rollout bench-rollout-scale
BENCHES += bench-rollout bench-rollout-scale

demo-rollout: build ## roll a good release across five agents, then a bad one
	PATH="$(BIN):$$PATH" examples/rollout/demo.sh

bench-rollout: build ## roll 200 hosts, beside ansible-core
	$(GOBENCH) -bench BesideAnsible ./tests/agent

bench-rollout-scale: build ## roll 1,000 hosts, then 10,000
	$(GOBENCH) -bench Scale ./tests/agent
