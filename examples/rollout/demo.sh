#!/bin/sh
# Rolls a good release across five agents on this machine, then a bad one.
# It needs kedge, kedge-agent and go on the PATH, and leaves nothing behind.
set -eu

example=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
hosts="web-1 web-2 web-3 web-4 web-5"
started=

finish() {
	# shellcheck disable=SC2046,SC2086 # lists of process ids
	kill $started $(cat "$work"/hosts/*/greeter.pid 2>/dev/null) 2>/dev/null || true
	wait
	rm -rf "$work"
}
trap finish EXIT
trap 'exit 130' INT TERM

heading() { printf '\n== %s\n' "$1"; }
show() { echo "\$ $*" && "$@"; }

# roll DIR REF packs a release, signs a manifest for it, and follows its rollout.
roll() {
	show kedge fleet resolve fleet.yaml --release "$(kedge fleet pack "$1")" --ref "$2" --out fleet.resolved.json &&
		show kedge fleet sign fleet.resolved.json &&
		show kedge fleet publish fleet.resolved.json --wait --trust trust.json
}

greetings() {
	for host in $hosts; do
		echo "$host answers: $(good/greeter get "127.0.0.1:$(cat "hosts/$host/port")")"
	done
}

cp -R "$example/release" "$work/good"
cp "$example/fleet.yaml" "$work"
(cd "$example/greeter" && go build -ldflags '-s -w' -o "$work/good/greeter" .)
cd "$work"
cp -R good bad
rm bad/greeting.txt

# The demo keeps to its own state, whatever this shell is set up for.
for name in $(env | sed -nE 's/^((KEDGE|NATS|TEMPORAL)_[A-Z_]*)=.*/\1/p'); do unset "$name"; done
export KEDGE_DATA_DIR="$work/data" TEMPORAL_CONFIG_FILE="$work/no-profile.toml"

heading "Start a control plane and five agents"
show kedge fleet keygen
kedge dev --random-ports --trust trust.json 2>dev.log &
dev=$!
started=$dev
until [ -f data/endpoints.json ]; do
	kill -0 "$dev" 2>/dev/null || { cat dev.log && exit 1; }
	sleep 0.1
done
api=$(sed -E 's/.*"api": ?"([^"]*)".*/\1/' data/endpoints.json)
for host in $hosts; do
	dir=$work/hosts/$host
	mkdir -p "$dir"
	kedge fleet token "$host" >"$dir/token"
	good/greeter port >"$dir/port"
	RUN_DIR=$dir PORT=$(cat "$dir/port") kedge-agent run --server "$api" --hostname "$host" --token-file "$dir/token" \
		--ca data/pki/ca.pem --trust trust.json --source releases --state-dir "$dir/state" --root "$dir" 2>"$dir/agent.log" &
	started="$! $started"
done

heading "A good release goes to the canary, then to the rest, two at a time"
roll good v1
greetings

heading "A bad release fails its probe on the canary, which rolls back"
if roll bad v2; then
	echo "the bad release converged" >&2
	exit 1
fi
show kedge fleet status || true
show kedge quarantine list
greetings
