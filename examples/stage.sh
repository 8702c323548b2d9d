# What every demo.sh begins with: a scratch directory that goes at the end, with
# all that was started in it, and ways to show commands. Needs kedge on the PATH.
set -eu

example=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
started=
cd "$work"

# A demo keeps to its own state, whatever this shell is set up for.
for name in $(env | sed -nE 's/^((KEDGE|NATS|TEMPORAL)_[A-Z_]*)=.*/\1/p'); do unset "$name"; done
export KEDGE_DATA_DIR="$work/data" KEDGE_ACTOR=ops TEMPORAL_CONFIG_FILE="$work/no-profile.toml"

finish() {
	# shellcheck disable=SC2046,SC2086 # lists of process ids
	kill $started $(cat "$work"/hosts/*/*.pid 2>/dev/null) 2>/dev/null || true
	wait
	rm -rf "$work"
}
trap finish EXIT
trap 'exit 130' INT TERM

heading() { printf '\n== %s\n' "$1"; }
show() { printf '\n$ %s\n' "$*" && "$@" 2>&1; }

# start LOG COMMAND... runs a command in the background, with its id in $!.
start() {
	log=$work/$1
	shift
	"$@" >>"$log" 2>&1 &
	started="$! $started"
}

# await CONDITION... waits for it, unless what was started last ends first.
await() {
	until "$@" >/dev/null 2>&1; do
		kill -0 $! 2>/dev/null || { cat "$log" >&2 && exit 1; }
		sleep 0.1
	done
}

# start_dev DIR FLAGS... starts a whole Kedge on a data dir, and waits until it is up.
start_dev() {
	dir=$work/$1
	shift
	rm -f "$dir/endpoints.json"
	start "${dir##*/}.log" kedge dev --data-dir "$dir" --random-ports "$@"
	await test -f "$dir/endpoints.json"
}

# field NAME reads a string from the JSON on standard input.
field() { grep -o "\"$1\": \{0,1\}\"[^\"]*" | head -n 1 | sed 's/.*"//'; }

# start_agent HOST [NAME=VALUE...] enrols a host, whose files are in hosts/HOST.
start_agent() {
	host=$1 dir=$work/hosts/$1
	shift
	mkdir -p "$dir"
	kedge fleet token "$host" >"$dir/token"
	start "hosts/$host/agent.log" env "$@" kedge-agent run --server "$(field api <"$work/data/endpoints.json")" \
		--hostname "$host" --token-file "$dir/token" --ca "$work/data/pki/ca.pem" --trust "$work/trust.json" \
		--source "$work/releases" --state-dir "$dir/state" --root "$dir"
}
