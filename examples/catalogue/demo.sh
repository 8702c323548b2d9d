#!/bin/sh
# Takes a copy of this directory from files to answered queries. Needs kedge on PATH.
set -eu

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/catalogue"
cd "$(dirname "$0")"
cp -R cluster.yaml services.pg queries policies seed.jsonl "$work/catalogue"
cd "$work"
export KEDGE_DATA_DIR="$work/state"
unset NATS_URL TEMPORAL_ADDRESS KEDGE_POSTGRES_URL KEDGE_BUCKET

show() {
	printf '\n$ %s\n' "$*"
	"$@" 2>&1
}

show kedge cluster validate --config catalogue
show kedge cluster apply --config catalogue --as ops
show kedge cluster load --config catalogue --graph services catalogue/seed.jsonl
show kedge cluster query --config catalogue --graph services impact_of_host --param host=db-1
show kedge cluster plan --config catalogue

execution=$(kedge cluster history --config catalogue | awk 'NR == 2 { print $5 }')
show kedge events "$execution"
