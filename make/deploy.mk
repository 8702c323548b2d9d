PREFIX ?= $(HOME)/.local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST ?= dist
DIST_FLAGS ?= -trimpath

.PHONY: install uninstall dist

install: build ## copy the binaries to PREFIX/bin (default ~/.local)
	install -d '$(DESTDIR)$(PREFIX)/bin'
	install -m 755 '$(BIN)/kedge' '$(BIN)/kedge-agent' '$(DESTDIR)$(PREFIX)/bin'

uninstall: ## remove them again
	rm -f '$(DESTDIR)$(PREFIX)/bin/kedge' '$(DESTDIR)$(PREFIX)/bin/kedge-agent'

dist: ## write an archive for each of PLATFORMS to dist/, with checksums
	set -e; for platform in $(PLATFORMS); do \
		name='kedge-$(VERSION)'-$${platform%/*}-$${platform#*/}; \
		mkdir -p '$(DIST)'/$$name; \
		GOOS=$${platform%/*} GOARCH=$${platform#*/} $(GO) build $(DIST_FLAGS) -o '$(DIST)'/$$name/ \
			-ldflags '$(LDFLAGS) -X github.com/kedgeworks/kedge/internal/version.release=$(VERSION)' ./cmd/...; \
		cp -R docs examples $(wildcard README.md LICENSE*) '$(DIST)'/$$name/; \
		tar -C '$(DIST)' -czf '$(DIST)'/$$name.tar.gz $$name; \
		rm -r '$(DIST)'/$$name; \
	done
	cd '$(DIST)' && $$(command -v sha256sum || echo shasum -a 256) 'kedge-$(VERSION)'-*.tar.gz >SHA256SUMS
