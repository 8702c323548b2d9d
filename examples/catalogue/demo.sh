#!/bin/sh
# Takes a copy of this directory from files to answered queries.
. "$(dirname "$0")/../stage.sh"

mkdir catalogue
(cd "$example" && cp -R cluster.yaml services.pg queries policies seed.jsonl "$work/catalogue")

show kedge cluster validate --config catalogue
show kedge cluster apply --config catalogue --as ops
show kedge cluster load --config catalogue --graph services catalogue/seed.jsonl
show kedge cluster query --config catalogue --graph services impact_of_host --param host=db-1
show kedge cluster plan --config catalogue
show kedge events "$(kedge list --json | field execution_id)"
