#!/bin/sh
# Two whole clusters on this machine. Only west advertises GPUs, so a job that
# east is given runs there. No real GPU is needed. Everything is removed at the end.
set -eu
KEDGE=${KEDGE:-kedge}
unset NATS_URL TEMPORAL_ADDRESS KEDGE_CONFIG_FILE KEDGE_POSTGRES_URL KEDGE_BUCKET KEDGE_PKI_DIR KEDGE_API_BIND
export KEDGE_ACTOR=ops

dir=$(mktemp -d)
pids=
finish() {
	# shellcheck disable=SC2086
	kill $pids 2>/dev/null || true
	wait
	rm -rf "$dir"
}
trap finish EXIT
trap 'exit 130' INT TERM

# on CLUSTER ARGS... runs kedge there, and show also prints the command.
on() {
	cluster=$1
	shift
	KEDGE_DATA_DIR=$dir/$cluster "$KEDGE" "$@"
}
show() {
	printf '\n%s$ kedge' "$1"
	(shift && printf ' %s' "$@" && echo)
	on "$@"
}
start() {
	cluster=$1
	shift
	KEDGE_DATA_DIR=$dir/$cluster "$KEDGE" dev --random-ports "$@" 2>"$dir/$cluster.log" &
	pids="$pids $!"
	until [ -f "$dir/$cluster/endpoints.json" ]; do
		kill -0 $! 2>/dev/null || { cat "$dir/$cluster.log" >&2 && exit 1; }
		sleep 0.1
	done
}

echo "Starting east, which has no GPU, and west, which advertises eight."
start east
start west --pool gpu --gpu H100x8
address=$(sed 's/.*"api":"\([^"]*\)".*/\1/' "$dir/west/endpoints.json")

on east peer card >"$dir/east.card" 2>/dev/null
on west peer card >"$dir/west.card" 2>/dev/null
show west peer add east "$dir/east.card" --allow-submitter ops
show east peer add west "$dir/west.card" --address "$address"

cat >"$dir/train" <<'END'
#!/bin/sh
echo "training on devices $CUDA_VISIBLE_DEVICES" >&2
echo '{"epochs": 3, "loss": 0.042}'
END
chmod +x "$dir/train"
show east job run --name train --gpu H100x8 --output json -- "$dir/train"
show east peer list
show east job describe train
show east job logs train
result=$(on east job describe train --json | sed 's/.*"result":"\([^"]*\)".*/\1/')
show east result get "$result"
show west job list
