# Reading a run.

# part FILE OFFSET LENGTH
part() { tail -c "+$(($2 + 1))" "$run/$1" | head -c "$3"; }

# send STREAM OFFSET LIMIT writes a frame with the bytes from OFFSET on, and
# sets sent to where they end.
send() {
	size_of "$1"
	[ "$size" -le "$3" ] || size=$3
	sent=$2
	[ "$size" -gt "$2" ] || return 0
	echo "$1 $((size - $2))"
	part "$1" "$2" $((size - $2)) || exit
	sent=$size
}

# watch STDOUT_OFFSET STDOUT_LIMIT STDERR_OFFSET STDERR_LIMIT sends output
# until the supervisor is gone, and then the exit record and the files' sizes.
watch() {
	[ -e "$claim" ] || exit 72
	{
		while echo tick; do nap 0.2; done &
		{ await_supervisor && echo gone; } &
	} 2>/dev/null | while read -r event; do
		send stdout "$1" "$2"
		set -- "$sent" "$2" "$3" "$4"
		send stderr "$3" "$4"
		set -- "$1" "$2" "$sent" "$4"
		# Writing is how this loop learns that the connection has dropped.
		echo tick || exit
		[ "$event" = gone ] || continue
		line=
		if [ -e "$run/exit" ]; then line=$(cat "$run/exit") || exit; fi
		size_of stdout
		set -- "$size"
		size_of stderr
		echo "end $1 $size $line"
		exit
	done
}

print_note() {
	[ ! -e "$run/unstarted" ] || exit 72
	if [ -e "$run/note" ]; then cat "$run/note"; fi
}
