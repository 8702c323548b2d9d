# One run: its claim, its supervisor and its end.
#
# The supervisor holds the FIFO "alive" open for as long as it lives. A reader
# sees end-of-file when it is gone, whatever has become of its pid.

# take_claim succeeds for one caller, who already holds alive when the claim
# appears.
take_claim() {
	[ ! -e "$claim" ] || return
	if [ ! -p "$run/alive" ]; then
		mkdir -p "$run" || exit
		mkfifo "$run/stdout.pipe" "$run/stderr.pipe" "$run/alive" 2>/dev/null
	fi
	[ -p "$run/alive" ] || die "cannot create a FIFO in $run"
	exec 9<>"$run/alive"
	if once "$claim"; then
		sync "$claim" "$root/claims"
		return 0
	fi
	exec 9>&-
	[ -e "$claim" ] || die "cannot create $claim"
	return 1
}

await_supervisor() {
	[ -p "$run/alive" ] || return 0
	# Descriptor 7 only keeps the second open from blocking.
	(exec 7<>"$run/alive" 8<"$run/alive" 7>&- && read -r _ <&8)
	return 0
}

size_of() {
	size=0
	if [ -s "$run/$1" ]; then size=$(($(wc -c <"$run/$1"))); fi
}

# record REASON CODE
record() {
	size_of stdout
	set -- "$1" "$2" "$size"
	size_of stderr
	echo "$1 $2 $3 $size" >"$run/exit"
}

# refuse MESSAGE makes sure that the command never starts, unless it has.
refuse() {
	take_claim || return 0
	true >"$run/unstarted"
	printf '%s\n' "$1" >"$run/stderr"
	record refused 0
}

# start PROGRAM ARGUMENT... turns this shell into the supervisor. The caller
# sets workspace, version, dir, timeout, grace, reap, note and launcher, and
# defines place_inputs and set_environment.
start() {
	trap : HUP PIPE
	work=$run/work
	if [ -n "$workspace" ] && ! use_workspace "$workspace" "$version"; then
		echo no-workspace
		return
	fi
	if ! take_claim; then
		echo taken
		return
	fi
	(echo started)
	exec </dev/null >/dev/null 2>&1
	echo $$ >"$run/supervisor"
	if prepare 2>"$run/stderr"; then supervise "$@"; else record refused 0; fi
}

prepare() {
	{ [ -z "$note" ] || printf %s "$note" >"$run/note"; } &&
		if [ -n "$workspace" ]; then echo "$workspace" >"$run/workspace"; else mkdir "$work"; fi &&
		place_inputs &&
		cd "$work/$dir"
}

# The command writes to pipes, because its ">/dev/stderr" would empty a file.
supervise() {
	(trap '' HUP TERM && exec cat) <"$run/stdout.pipe" >>"$run/stdout" 9>&- &
	stdout_copier=$!
	(trap '' HUP TERM && exec cat) <"$run/stderr.pipe" >>"$run/stderr" 9>&- &
	stderr_copier=$!
	if [ -n "$timeout" ]; then
		(exec 9>&- && nap "$timeout" && end_run timeout) &
		timer=$!
	fi

	find_program sh
	in_own_group "$program" -c "$launcher" kedge "$run" "$PATH" "$@"
	code=$? reason=exited

	if [ -e "$run/ending" ]; then
		reason=stopped
		[ ! -e "$run/ending.timeout" ] || reason=timeout
		reap=yes
	fi
	if [ -n "$reap" ] && read -r leader _ <"$run/leader"; then end_group "$leader"; fi
	drain $stdout_copier && drain $stderr_copier || reason=unrecorded
	record $reason $code
	if [ -n "$timeout" ]; then
		trap '' TERM
		kill -TERM "-$$" || kill "$timer"
	fi
}

# find_program NAME sets program to its path. "$(command -v NAME)" costs a process.
find_program() {
	unsearched=$PATH:
	while [ -n "$unsearched" ]; do
		program=${unsearched%%:*}/$1 unsearched=${unsearched#*:}
		[ -f "$program" ] && [ -x "$program" ] && return
	done
	program=$1
	return 1
}

# in_own_group avoids a plain background job, which would ignore SIGINT. Where
# there is no setsid, as on macOS, job control makes the group.
in_own_group() {
	if find_program setsid; then
		(become "$program" "$@")
	else
		set -m
		become "$@" &
		set +m
		trap '' HUP
		wait $!
	fi
}

become() { exec >"$run/stdout.pipe" 2>"$run/stderr.pipe" 9>&- && set_environment && exec "$@"; }

# drain PID waits until a copier has written all that the command wrote. A
# background process may hold its pipe open; the copier then falls asleep.
drain() {
	asleep=0 looks=0
	while inspect "$1" && [ "${state#Z}" = "$state" ]; do
		looks=$((looks + 1))
		# A copier usually ends sooner than sleep could start.
		[ $looks -gt 10 ] || continue
		case $state in [SI]*) asleep=$((asleep + 1)) ;; esac
		[ $asleep -lt 10 ] && [ $looks -lt 6000 ] || return 0
		nap 0.01
	done
	wait "$1"
}

# end_run REASON ends the command's group. Once the group's leader has gone, that
# is left to the supervisor, who alone knows that the id is still the group's.
end_run() {
	[ -e "$run/ending" ] || true >"$run/ending.$1"
	true >"$run/ending"
	if find_leader; then end_group "$leader"; fi
}

# find_leader sets leader, unless that pid is free or is now another process's.
find_leader() {
	{ read -r line <"$run/leader"; } 2>/dev/null || return
	leader=${line%% *}
	inspect "$leader" && [ "$leader $born" = "$line" ]
}

# end_group PGID returns when no process of the group is left. grace counts
# tenths of a second.
end_group() {
	if once "$run/signalled" || [ ! -e "$run/signalled" ]; then
		kill -TERM "-$1" && kill -CONT "-$1"
	fi 2>/dev/null
	left=$grace began=
	while group_lives "$1"; do
		# On a busy machine a round takes far more than a tenth, so the clock counts too.
		now=$(date +%s)
		: "${began:=$now}"
		[ "$left" -gt 0 ] && [ $(((now - began - 1) * 10)) -lt "$grace" ] || kill -KILL "-$1" 2>/dev/null
		left=$((left - 1))
		nap 0.1
	done
}

stop() {
	if take_claim; then
		true >"$run/unstarted"
		record stopped 0
	elif [ -d "$run" ]; then
		end_run stopped
		await_supervisor
	fi
}
