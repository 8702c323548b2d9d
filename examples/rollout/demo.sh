#!/bin/sh
# Rolls a good release across five agents on this machine, then a bad one. It needs go.
. "$(dirname "$0")/../stage.sh"

hosts="web-1 web-2 web-3 web-4 web-5"

# roll DIR REF packs a release, signs a manifest for it, and follows its rollout.
roll() {
	show kedge fleet resolve fleet.yaml --release "$(kedge fleet pack "$1")" --ref "$2" --out fleet.resolved.json &&
		show kedge fleet sign fleet.resolved.json &&
		show kedge fleet publish fleet.resolved.json --wait --trust trust.json
}

greetings() {
	echo
	for host in $hosts; do
		echo "$host answers: $(good/greeter get "127.0.0.1:$(cat "$host.port")")"
	done
}

cp -R "$example/release" good
cp "$example/fleet.yaml" .
(cd "$example/greeter" && CGO_ENABLED=0 go build -ldflags '-s -w' -o "$work/good/greeter" .)
cp -R good bad
rm bad/greeting.txt

heading "Start a control plane and five agents"
show kedge fleet keygen
start_dev data --trust trust.json
for host in $hosts; do
	good/greeter port >"$host.port"
	start_agent "$host" "RUN_DIR=$work/hosts/$host" "PORT=$(cat "$host.port")"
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
