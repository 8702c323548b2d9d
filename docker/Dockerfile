# From the repository's root: docker build -f docker/Dockerfile -t kedge .
FROM --platform=$BUILDPLATFORM golang:1.26.8-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN --mount=type=cache,target=/go/pkg/mod go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=devel
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath \
    -ldflags "-s -w -X github.com/kedgeworks/kedge/internal/version.release=$VERSION" -o /out/ ./cmd/...

# The binaries are static, but a worker runs commands: it needs a shell, ssh,
# and an init that reaps what they leave. Add your commands' tools on top.
FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl openssh-client tini \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 kedge \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/kedge kedge \
    && install -d -o 10001 -g 10001 /var/lib/kedge /var/lib/kedge/work /etc/kedge/pki
COPY --from=build /out/ /usr/local/bin/
USER 10001:10001
ENV KEDGE_DATA_DIR=/var/lib/kedge/state
WORKDIR /var/lib/kedge/work
ENTRYPOINT ["tini", "--", "kedge"]
CMD ["--help"]
