# Becomes the command, as the leader of a new process group.
# Arguments: the run's directory, the supervisor's PATH, the command.

# The subshell keeps these variables apart from the command's environment.
(
	PATH=$2
	if ! kill -0 "-$$" 2>/dev/null || ! inspect $$; then
		echo "kedge: this shell cannot give the command a process group; install setsid" >&2
		exit 1
	fi
	# A stopper writes ending and then reads leader, so one of us sees the other.
	echo "$$ $born" >"$1/leader" && [ ! -e "$1/ending" ]
) || exit 126
shift 2
case $1 in
*/*) [ -e "$1" ] ;;
*) command -v -- "$1" >/dev/null ;;
esac || {
	printf 'kedge: there is no program %s; correct its path, or install it on the PATH\n' "$1" >&2
	exit 127
}
exec "$@"
