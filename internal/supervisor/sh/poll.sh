# Repeats a command until it exits 0 and its trimmed output is as expected.
# Arguments: a scratch file, the supervisor's PATH, seconds between tries,
# "=TEXT" or "" for any output, the command.

kedge_file=$1 kedge_path=$2 kedge_interval=$3 kedge_expect=$4 kedge_last=
shift 4

kedge_matches() (
	[ -n "$kedge_expect" ] || exit 0
	PATH=$kedge_path
	[ $(($(wc -c <"$kedge_file"))) -le 65536 ] || exit 1
	text=$(cat "$kedge_file")
	while :; do
		case $text in
		[[:space:]]*) text=${text#?} ;;
		*[[:space:]]) text=${text%?} ;;
		*) break ;;
		esac
	done
	[ "=$text" = "$kedge_expect" ]
)

while :; do
	(exec "$@") >"$kedge_file"
	kedge_code=$?
	if [ $kedge_code = 0 ] && kedge_matches; then
		PATH=$kedge_path
		exec cat "$kedge_file"
	fi
	kedge_seen="$kedge_code $(PATH=$kedge_path head -c 4096 "$kedge_file")"
	if [ "$kedge_seen" != "$kedge_last" ]; then
		printf 'kedge: not ready: exit status %s, output: ' $kedge_code
		PATH=$kedge_path cat "$kedge_file"
		echo
	fi >&2
	kedge_last=$kedge_seen
	(PATH=$kedge_path && nap "$kedge_interval")
done
