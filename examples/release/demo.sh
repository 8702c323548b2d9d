#!/bin/sh
# Runs one release across a cluster, a fleet and a peer, and wrecks the control
# plane midway. With KEEP=1 it stays up at the end, for a look at the web UI.
. "$(dirname "$0")/../stage.sh"

export JOURNAL="$work/journal"
cp -R "$example" release

heading "Set the stage: a served cluster, three hosts, and a peer that advertises GPUs"
mv release/cluster/queries/largest.gq .
kedge cluster apply --config release/cluster >/dev/null 2>&1
mv largest.gq release/cluster/queries
start serve.log kedge serve --cluster release/cluster --watch --unauthenticated --bind 127.0.0.1:0
await grep KEDGE_LISTEN_ADDR serve.log
SERVE_URL=http://$(sed -n 's/^KEDGE_LISTEN_ADDR=//p' serve.log)
export SERVE_URL

kedge fleet keygen >/dev/null
kedge fleet resolve release/fleet.yaml --release "$(kedge fleet pack release/app)" --out release/fleet.resolved.json >/dev/null
kedge fleet sign release/fleet.resolved.json >/dev/null

start_control_plane() { start_dev data --trust trust.json --pass-env JOURNAL --pass-env SERVE_URL; }
start_dev lab --gpu H100x8 --pass-env JOURNAL
start_control_plane
control_plane=$!
kedge peer card >home.card 2>/dev/null
kedge peer card --data-dir lab >lab.card 2>/dev/null
kedge peer add home home.card --data-dir lab --allow-submitter ops >/dev/null
kedge peer add lab lab.card --address "$(field api <lab/endpoints.json)" >/dev/null
for host in web-1 web-2 web-3; do start_agent "$host" "HOST_NAME=$host"; done

heading "Start the release"
echo '$ kedge dag run release --no-wait'
id=$(kedge dag run release --no-wait --json | field execution_id)
await grep "activate web-1" journal
show kedge status "$id"

heading "The canary is soaking. SIGKILL the control plane, and delete Temporal's database"
kill -9 "$control_plane"
wait "$control_plane" 2>/dev/null || true
started=$(echo " $started" | sed "s/ $control_plane / /")
rm -r data/temporal
start_control_plane
show kedge recover
show kedge wait "$id"
show kedge status "$id"

heading "The evidence is a Feather file, found by its URN"
evidence=noetl://default/default/results/$id/checks::evidence/0/0/1
show kedge result locate "$evidence"
show kedge result get "$evidence" --format table | sed -n 1,6p

heading "How often each effect fired, by its own record"
sort journal | uniq -c
show kedge cluster history --config release/cluster
show kedge wal verify
if [ "$(wc -l <journal)" -ne 6 ] || [ -n "$(sort journal | uniq -d)" ]; then
	echo "an effect did not fire exactly once" >&2
	exit 1
fi
heading "Each effect fired once"

if [ -n "${KEEP:-}" ]; then
	echo "Temporal's web UI is at http://$(field ui <data/endpoints.json). Ctrl-C ends the demo."
	wait
fi
