# The state directory, $root. docs/commands.md lists what it holds.

die() {
	echo "$*" >&2
	exit 1
}

# once FILE creates FILE, and succeeds for exactly one of all who try.
once() {
	set -C
	{ true >"$1"; } 2>/dev/null
	set -- $?
	set +C
	return "$1"
}

# publish FILE TEXT TOKEN is once, for a file that is never seen half written.
publish() {
	echo "$2" >"$root/incoming/$3.new" && sync "$root/incoming/$3.new" || exit
	ln "$root/incoming/$3.new" "$1" 2>/dev/null
	rm -f "$root/incoming/$3.new"
	[ -s "$1" ] || die "cannot create $1"
}

# identify TOKEN prints the directory's id and its path. The id of a new
# directory is TOKEN.
identify() {
	root=${root:-${XDG_STATE_HOME:-$HOME/.local/state}/kedge/supervisor}/v1
	if [ ! -s "$root/id" ]; then
		(umask 077 && mkdir -p "$root/claims" "$root/runs" "$root/workspaces" "$root/incoming") || exit
		publish "$root/id" "$1" "$1"
		sync "$root"
	fi
	cd "$root" && read -r id <id && printf '%s %s\n' "$id" "$PWD"
}

# enter ID NAME refuses a directory that was wiped since it had this id: a
# missing claim in it would prove nothing.
enter() {
	id=
	if [ -e "$root/id" ]; then read -r id <"$root/id" || exit; fi
	[ "$id" = "$1" ] || exit 71
	claim=$root/claims/$2 run=$root/runs/$2
}

# unpack WORKSPACE VERSION UPLOAD makes a working copy out of an uploaded tar
# file, on top of a copy of the workspace's previous version.
unpack() {
	space=$root/workspaces/$1 tree=$root/workspaces/$1/$3
	mkdir -p "$tree" || exit
	if [ -s "$space/latest" ] && read -r previous <"$space/latest"; then
		cp -PRp "$space/$previous/." "$tree" || exit
	fi
	(cd "$tree" && tar -xmof "$root/incoming/$3") || exit
	# After a power cut, a script that lost its bytes would run and succeed.
	find "$tree" -type f -perm -400 -exec sync {} + || exit
	publish "$space/version-$2" "$3" "$3"
	rm -f "$root/incoming/$3"
	read -r winner <"$space/version-$2"
	[ "$winner" = "$3" ] || remove "$tree"
}

# use_workspace WORKSPACE VERSION sets work, or fails if it is not unpacked.
use_workspace() {
	space=$root/workspaces/$1
	{ read -r tree <"$space/version-$2"; } 2>/dev/null || return
	work=$space/$tree latest=
	{ read -r latest <"$space/latest"; } 2>/dev/null
	[ "$latest" = "$tree" ] || echo "$tree" >"$space/latest"
	true >"$space/used"
}

# remove PATH copes with the read-only directories that some tools leave.
remove() { rm -rf "$1" 2>/dev/null || { chmod -R u+rwx "$1" && rm -rf "$1"; }; }

# forget keeps the claim, which still fences a starter that was slow.
forget() {
	true >"$claim"
	remove "$run"
}

# sweep DAYS removes what nothing has used for that long.
sweep() {
	cd "$root" || exit
	find incoming -type f -mtime +0 -exec rm -f {} +
	find claims -type f -mtime "+$1" | while read -r claim; do
		run=runs/${claim#claims/}
		if [ ! -d "$run" ]; then
			rm -f "$claim"
		elif [ -n "$(find "$run/exit" -mtime "+$1" 2>/dev/null)" ]; then
			# Nobody collected it. The empty directory keeps the claim from expiring.
			for file in "$run"/*; do remove "$file"; done
		fi
	done
	for space in workspaces/*; do
		[ -n "$(find "$space/used" -mtime "+$1" 2>/dev/null)" ] || continue
		grep -qxF "${space#workspaces/}" runs/*/workspace 2>/dev/null || remove "$space"
	done
}
