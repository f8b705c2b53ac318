#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl export's counters never fall, a sum over control groups is right, and no name reaches a terminal.
#
# machines: icelake genoa
# kernels: stock rt
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

make_cgroup /a.service
mount_resctrl "$DEBUG"
make_group db
make_group db/mon_groups/m
start_hog /a.service
ip link set lo up
(cd / && exec resctrl export --listen :0) 2>"$WORK/log" &
defer "stop $!"
logs 'to this machine only'
port=$(sed -n 's|.*:\([0-9]*\)/metrics|\1|p' "$WORK/log")

# Prints the count of a group as the server has it, and as a single run has it.
counts() {
	# shellcheck disable=SC2016 # for awk
	local sum='{ sum += $NF } END { printf "%.0f ", sum }' series="^resctrl_memory_bytes_total{group=\"$1\","
	wget -qO- "http://127.0.0.1:$port/metrics" | grep "$series" | awk "$sum"
	resctrl export | grep "$series" | awk "$sum"
}
# never_falls GROUP COMMAND...
never_falls() {
	local before group="$1"
	before=$(counts "$group")
	shift
	"$@"
	# shellcheck disable=SC2046,SC2086 # two numbers each
	set -- $before $(counts "$group")
	[ $(($1 > 0 && $3 >= $1 && $4 >= $2)) = 1 ] || fail "the counts of $group went from $1 $2 to $3 $4"
}

start_top --cgroups
eventually has_row a.service / '"total_bytes_per_second":[1-9]'
no_line metrics "$(resctrl export)" resctrl-top
kill -STOP "$pid"
never_falls / stop $top

# AMD has no count for a group that has never run.
rdtemu add domain=1 rmid="$(mon_hw_id db)" bytes=0
rdtemu add domain=1 rmid="$(mon_hw_id db/mon_groups/m)" bytes=$NINE_MIB
equal 'sum over control groups' "$(metric '^resctrl_control_group_memory_bytes_total.group="/db')" $NINE_MIB
never_falls /db rmdir db/mon_groups/m
kill -CONT "$pid"

name=$(printf 'x\033[2J\302\233\342\200\256')
make_group "$name"
for words in export 'status --json' 'top --count 1 --interval 0.05 --json' 'reset --dry-run --json --all' \
	"export --textfile /$name/x" "top --sort $name" "apply /$name"; do
	set -f
	# shellcheck disable=SC2086 # several words
	said=$(resctrl $words 2>&1) || true
	set +f
	says 'x'
	no_line "resctrl $words" "$said" -e "$(printf '\033')" -e "$(printf '\302\233')" -e "$(printf '\342\200\256')"
done

# A collector must not go on reading the values of a mount that has gone.
succeeds export --textfile "$WORK/resctrl.prom"
unmount_resctrl
! resctrl export --textfile "$WORK/resctrl.prom" 2>/dev/null || fail "export found a mount"
prints_nothing cat "$WORK/resctrl.prom"
