BENCHES += bench-jobs
.PHONY: demo-federation bench-jobs

demo-federation: build ## start two clusters, and hand a GPU job from one to the other
	PATH="$(BIN):$$PATH" examples/federation/demo.sh

bench-jobs: build ## sync latency, handoff throughput, and the scaling of manifests, the scheduler and a backlog
	$(GOBENCH) -bench . ./internal/manifest ./internal/scheduler ./tests/jobs
