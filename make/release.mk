.PHONY: demo histories

demo: build ## run one release across everything, and kill the control plane midway
	@PATH="$(BIN):$$PATH" examples/release/demo.sh

histories: build ## record histories for the replay test: make histories RELEASE=v1.2.0
	@test -n "$(RELEASE)" || { echo "name the release: make histories RELEASE=v1.2.0"; exit 2; }
	mkdir -p tests/replay/testdata/$(RELEASE)
	KEDGE_RECORD_HISTORIES=$(CURDIR)/tests/replay/testdata/$(RELEASE) $(GOTEST) -count=1 -timeout 20m $(addprefix ./tests/,cluster dag results rollout jobs)
