# SPDX-License-Identifier: GPL-2.0
#
# For the tests of the resctrl command. Its Intel machine has 12 ways, and its AMD one 16.

amd() {
	[ "$MACHINE" = genoa ]
}

# by_vendor INTEL AMD
by_vendor() {
	if amd; then echo "$2"; else echo "$1"; fi
}

# Linux 6.1 lacks the mount option that shows the groups' ids.
if [ "$KERNEL" = 6.1 ]; then DEBUG=; else DEBUG=debug; fi

# mon_hw_id GROUP: the mount must have the option $DEBUG.
mon_hw_id() {
	if [ -n "$DEBUG" ]; then cat "$1/mon_hw_id"; else in_group "$1" 0 rdtemu rmid; fi
}

# Copies a schemata without the spaces and zeros that older kernels pad its values with.
unpadded() {
	tr -d ' ' | sed -E 's/=0+([0-9a-f])/=\1/g'
}

# allocated GROUP LINE VALUES: VALUES is one for both domains, or a list as the schemata has it.
allocated() {
	local values="$3"
	case $values in *=*) ;; *) values="0=$3;1=$3" ;; esac
	equal "$2 of $1" "$(unpadded <"$ROOT/$1/schemata" | sed -n "s/^$2://p")" "$values"
}

# settings: every group, with all that can be set for it. A running daemon's monitor groups come and go.
settings() {
	(
		cd "$ROOT" || exit
		passing=
		! kill -0 "${daemon:-none}" 2>/dev/null || passing='*/mon_groups/resctrl-daemon.*'
		find . \( -name mon_data -o -path "$passing" \) -prune -o -type f \( -name schemata -o -name mode -o -name cpus_list \
			-o -name mba_MBps_event -o -name window_ms \) -print0 | sort -z | xargs -0 grep -H ''
		[ ! -e info/cgroups ] || sort info/cgroups
		grep ' resctrl ' /proc/mounts
	)
}

# succeeds ARGUMENT...: runs resctrl, and sets $said to all that it printed.
succeeds() {
	said=$(resctrl "$@" 2>&1) || fail "resctrl $*: $said"
}

# declines PATTERN ARGUMENT...: resctrl fails, says why, and changes nothing.
declines() {
	local pattern="$1" before
	shift
	before=$(settings)
	! said=$(resctrl "$@" 2>&1) || fail "resctrl $* succeeded: $said"
	mentions "resctrl $*" "$said" "$pattern"
	equal "state after resctrl $*" "$(settings)" "$before"
}

says() {
	mentions output "$said" "$@"
}

scratch_groups() {
	find "$ROOT" -name mon_data -prune -o -name 'resctrl-*' -print
}

# make_cgroup PATH...: parents first.
make_cgroup() {
	local path
	for path; do
		mkdir "/sys/fs/cgroup$path"
		defer "drop_cgroup '/sys/fs/cgroup$path'"
	done
}

drop_cgroup() {
	echo 1 >"$1/cgroup.kill"
	eventually rmdir "$1"
}

# start_in CGROUP: starts a sleeper with one more thread there, and sets $pid.
start_in() {
	start testutil threads 1
	echo "${pid:?}" >"/sys/fs/cgroup$1/cgroup.procs"
}

# is_member GROUP PID
is_member() {
	grep -qx "$2" "$ROOT/$1/tasks"
}

# in_terminal COMMAND: runs it in a pseudo-terminal whose keyboard is descriptor 3.
in_terminal() {
	rm -f "$WORK/keys" "$WORK/screen"
	mkfifo "$WORK/keys"
	SHELL=/vm/bin/sh TERM=xterm script -qec "stty rows 9 cols 100; stty -g; $1; stty -g" /dev/null \
		<"$WORK/keys" >"$WORK/screen" &
	exec 3>"$WORK/keys"
}
