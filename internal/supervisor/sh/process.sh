# Facts about processes, from /proc where there is one and from ps elsewhere.

# inspect PID sets state and born, or fails if there is no such process.
# born differs for every process that ever has this pid, across reboots too.
inspect() {
	if [ -r /proc/self/stat ]; then
		{ read -r stat <"/proc/$1/stat"; } 2>/dev/null || return
		# shellcheck disable=SC2086 # split into the fields after the name
		set -- ${stat##*) }
		state=$1 born=${20}
	else
		stat=$(LC_ALL=C TZ=UTC ps -o stat= -o lstart= -p "$1") || return
		# shellcheck disable=SC2086
		set -- $stat
		state=$1
		shift
		born=$*
	fi
	boot=
	{ read -r boot </proc/sys/kernel/random/boot_id; } 2>/dev/null
	born="$boot $born"
}

# group_lives PGID ignores zombies, which last for ever where nothing reaps them.
group_lives() {
	kill -0 "-$1" 2>/dev/null || return
	if [ -r /proc/self/stat ]; then
		grep -qs ") [^Z] [0-9]* $1 " /proc/[0-9]*/stat
	else
		ps -A -o pgid= -o stat= | grep -q "^ *$1  *[^Z ]"
	fi
}

# nap SECONDS rounds up where sleep takes no fractions.
nap() { sleep "$1" 2>/dev/null || sleep $((${1%.*} + 1)); }
