# SPDX-License-Identifier: GPL-2.0
#
# What every guest test starts with. A test stops at its first failed command or assertion.
# Assertions are silent; what a test prints is its transcript, which both drivers must share.

set -eu
export LC_ALL=C

ROOT=/sys/fs/resctrl
WORK=$(mktemp -d)
NEWLINE='
'
deferred=

# The tests decide what runs on the other CPUs.
taskset -p 1 $$ >/dev/null

# defer COMMAND: runs COMMAND when the test ends, before those deferred earlier.
defer() {
	deferred="$1$NEWLINE$deferred"
}

finish() {
	local status=$?
	set +e
	if [ "$status" -ne 0 ] && [ -e $ROOT/info ]; then
		echo "last_cmd_status: $(cat $ROOT/info/last_cmd_status)" >&2
	fi
	eval "$deferred" >/dev/null 2>&1
	cd /
	[ ! -e $ROOT/info ] || umount -l $ROOT
	rm -rf "$WORK"
	exit "$status"
}
trap finish EXIT

fail() {
	printf 'FAIL: %s\n' "$*" >&2
	exit 1
}

rust_driver() {
	[ "$DRIVER" != in-tree ]
}

emulated() {
	[ "$MACHINE" != host ]
}

# Assertions

# A command that fails inside "$(...)" gives an empty argument and does not stop the test. So no
# assertion on text accepts empty text. Use prints_nothing for that, which runs the command itself.

# equal WHAT ACTUAL LINE...
equal() {
	local what="$1" actual="$2" IFS="$NEWLINE"
	shift 2
	[ -n "$actual" ] || fail "$what: expected '$*', got nothing"
	[ "$actual" = "$*" ] || fail "$what: expected '$*', got '$actual'"
}

# prints_nothing COMMAND...: COMMAND succeeds, and prints at most empty lines.
prints_nothing() {
	local output
	output=$("$@") || fail "$*: exit status $?"
	[ -z "$output" ] || fail "$*: expected nothing, got '$output'"
}

# no_line WHAT TEXT GREP_ARGUMENT...: grep finds no line in TEXT. With -v, every line must match.
no_line() {
	local what="$1" text="$2" found status=0
	shift 2
	[ -n "$text" ] || fail "$what: there is no text to search"
	found=$(printf '%s\n' "$text" | grep "$@") || status=$?
	[ $status = 1 ] || fail "$what: found '$found'"
}

# distinct WHAT TEXT: no two lines are equal.
distinct() {
	equal "$1, without repeats" "$(echo "$2" | sort -u)" "$(echo "$2" | sort)"
}

# between WHAT ACTUAL LOW HIGH
between() {
	if ! [ "$2" -ge "$3" ] || ! [ "$2" -le "$4" ]; then
		fail "$1: expected $3 to $4, got '$2'"
	fi
}

# mentions WHAT TEXT PATTERN...: TEXT matches each extended expression, in any letter case.
mentions() {
	local what="$1" text="$2" pattern
	shift 2
	[ -n "$text" ] || fail "$what: there is no text to search"
	for pattern; do
		printf '%s\n' "$text" | grep -qiE -e "$pattern" || fail "$what: no '$pattern' in '$text'"
	done
}

# shows FILE LINE...: a failed read shows as its errno.
shows() {
	local file="$1"
	shift
	if [ -n "$*" ]; then
		equal "$file" "$(testutil read "$file")" "$@"
	else
		prints_nothing testutil read "$file"
	fi
}

# lists DIRECTORY 'NAME NAME...': but for info/cgroups, which only the module has.
lists() {
	local names
	names=$(cd "$1" && set -- * && echo "$*")
	equal "$1" "${names/cgroups last_cmd_status/last_cmd_status}" "$2"
}

absent() {
	[ ! -e "$1" ] || fail "$1 exists"
}

# returns OUTCOME CALL ARG...: the system call gives `ok`, or that errno.
returns() {
	local outcome="$1"
	shift
	equal "$*" "$(testutil call "$@")" "$outcome"
}

# explains PATTERN...: the last command was refused, and the Rust driver's reason has each PATTERN.
explains() {
	rust_driver || return 0
	local reason
	reason=$(cat $ROOT/info/last_cmd_status) || fail 'there is no reason to read'
	[ "$reason" != ok ] || fail "a refusal is not explained (expected: $*)"
	mentions last_cmd_status "$reason" "$@"
}

# While some group has a limit in MBps, the controller moves throttles on its own timer.
controller_is_steering() {
	grep -q ' resctrl .*,mba_' /proc/mounts &&
		grep -hs '^ *MB' $ROOT/schemata $ROOT/*/schemata | grep -Eo '=[0-9]+' | grep -vx '=4294967295' >/dev/null
}

file_and_registers() {
	echo "$1:"
	testutil read "$1" || return
	emulated || return 0
	if controller_is_steering; then
		rdtemu dump | grep -v '^mba '
	else
		rdtemu dump
	fi
}

# refuses ERRNO FILE TEXT PATTERN...: writing the line TEXT fails, is explained, and changes nothing.
refuses() {
	local errno="$1" file="$2" text="$3" before
	shift 3
	before=$(file_and_registers "$file") || fail "cannot read $file and the registers"
	equal "'$text' to $file" "$(testutil write "$file" "$text\\n")" "$errno"
	explains "$@"
	equal "state after '$text' to $file" "$(file_and_registers "$file")" "$before"
}

# accepts FILE TEXT LINE...: after a write of exactly TEXT, FILE shows the lines.
accepts() {
	local file="$1" text="$2"
	shift 2
	equal "'$text' to $file" "$(testutil write "$file" "$text")" ok
	shows "$file" "$@"
}

# eventually COMMAND...: polls until COMMAND succeeds. The deadline allows for a starved host.
eventually() {
	local deadline=$(($(date +%s) + 90))
	until "$@"; do
		[ "$(date +%s)" -lt $deadline ] || fail "never true: $*"
		sleep 0.1
	done
}

# The filesystem

# mount_resctrl [OPTIONS]: mounts, and enters the root.
# shellcheck disable=SC2120 # the options are optional
mount_resctrl() {
	returns ok mount $ROOT "${1:-}"
	cd $ROOT
}

unmount_resctrl() {
	cd /
	returns ok umount $ROOT
}

# Freed RMIDs, an earlier test's too, stay in limbo for a moment.
make_group() {
	eventually mkdir "$1" 2>/dev/null
}

# prime FILE: on AMD the first read of a byte count after tracking has begun is Unavailable. Whether
# the driver's worker has made that read yet depends on timing, so this makes it.
prime() {
	case $MACHINE:$1 in
	rome:*_bytes | genoa:*_bytes | turin:*_bytes) read -r _ <"$1" ;;
	esac
}

# record_files PATH...: prints all files but those whose contents vary or belong to one driver.
record_files() {
	find "$@" -type f -name '*_bytes' | while read -r file; do prime "$file"; done
	find "$@" -type f ! -name tasks ! -name last_cmd_status ! -name snapshot ! -name cgroups \
		! -name mon_hw_id ! -name window_ms ! -name throttling ! -name watches ! -name rmids_in_limbo |
		sort | xargs grep -H '' 2>&1 || true
}

# record_tree PATH...: prints names, modes and owners.
record_tree() {
	find "$@" ! -name snapshot ! -name cgroups ! -name watches ! -name rmids_in_limbo | sort |
		xargs stat -c '%A %u:%g %n'
}

# Tasks and CPUs

# start COMMAND...: starts a testutil workload, waits until it is ready, and sets $pid.
start() {
	[ -p "$WORK/ready" ] || mkfifo "$WORK/ready"
	(cd / && exec "$@") >"$WORK/ready" &
	pid=$!
	defer "kill $pid"
	read -r _ <"$WORK/ready"
}

start_sleeper() {
	start testutil threads 0
}

# start_spinner CPU: only a context switch that the test causes changes that CPU's ids for long.
start_spinner() {
	start taskset -c "$1" testutil spin --fifo
}

stop() {
	kill "$@"
	wait "$@" 2>/dev/null || true
}

# in_group GROUP CPU COMMAND...: runs COMMAND on CPU, as a member of GROUP from its start.
in_group() {
	local group="$1" cpu="$2"
	shift 2
	(
		case /$group in */mon_groups/*) echo 0 >"./${group%mon_groups/*}tasks" ;; esac
		echo 0 >"$group/tasks"
		exec taskset -c "$cpu" "$@"
	)
}

# members GROUP PID...: exactly these tasks, in any order.
members() {
	local group="$1"
	shift
	if [ $# = 0 ]; then
		prints_nothing cat "$group/tasks"
	else
		equal "$group/tasks" "$(sort -n "$group/tasks")" "$(printf '%s\n' "$@" | sort -n)"
	fi
}

set_online() {
	local state="$1" cpu
	shift
	for cpu; do
		echo "$state" >"/sys/devices/system/cpu/cpu$cpu/online"
	done
}

offline() {
	set_online 0 "$@"
}

online() {
	set_online 1 "$@"
}

# The emulator

# holds 'NAME ID' 'VALUE...': a line of `rdtemu dump` starts with these values.
holds() {
	local line
	line=$(rdtemu dump | grep -E "^$1( |\$)") || fail "the emulator has no $1"
	case "$line " in
	"$1 $2 "*) ;;
	*) fail "expected '$1 $2', got '$line'" ;;
	esac
}

# field NAME TEXT: the value of NAME=VALUE in TEXT.
field() {
	local rest=" $2"
	rest=${rest#* "$1"=}
	echo "${rest%% *}"
}

# runs_as GROUP CPU CLOSID: what the hardware sees while a member of GROUP runs on CPU.
runs_as() {
	equal "CLOSID of $1 on CPU $2" "$(in_group "$1" "$2" rdtemu closid)" "$3"
}

cpu_has_closid() {
	local ids
	ids=$(rdtemu assoc cpu="$1") || fail "cannot read the ids of CPU $1"
	[ "$(field closid "$ids")" = "$2" ]
}

all_cpus_have_default_ids() {
	no_line 'CPUs with other ids than 0' "$(rdtemu cpus)" -v ' closid=0 rmid=0 '
}
