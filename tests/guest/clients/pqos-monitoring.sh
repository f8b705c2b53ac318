#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# pqos monitors cores and tasks.
# Its rates assume that it keeps its interval, which it cannot on the debug kernel.
#
# machines: icelake
# kernels: stock older 7.0 rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/monitoring.sh"

# monitor OPTION TARGET: starts pqos, which reports until it is stopped.
monitor() {
	: >"$WORK/report"
	pqos -I --disable-mon-ipc --disable-mon-llc_miss -i 2 -u csv -o "$WORK/report" "$@" >&2 &
	pqos=$!
}

# reports PATTERN: with CPU 2 in the group that pqos made, occupancy and traffic show up.
reports() {
	eventually has_own_rmid
	rdtemu occupancy domain=1 rmid="$rmid" bytes=$((10 * UNIT))
	rdtemu traffic domain=1 closid=0 rmid="$rmid" mbps=500
	eventually grep -qE "$1" "$WORK/report"
	kill -INT $pqos
	wait $pqos
	prints_nothing ls mon_groups
}

has_own_rmid() {
	rmid=$(field rmid "$(rdtemu assoc cpu=2)")
	[ "$rmid" != 0 ]
}

mkdir -p /run/lock /var/lock
mount_resctrl
# The columns are occupancy in KiB, then local and remote MB/s.
monitor -m all:2
reports ',"2",.*720\.0,[45][0-9][0-9]\.[0-9],'

start taskset -c 2 testutil spin
monitor -p "all:$pid"
reports ",\"$pid\",.*720\\.0,[45][0-9][0-9]\\.[0-9],"

# It finds a task that a binding has placed, in a group that has one of its own names.
if rust_driver; then
	make_cgroup /watched
	echo "$pid" >/sys/fs/cgroup/watched/cgroup.procs
	echo cgroup:/watched >COS1/tasks
	monitor -p "all:$pid"
	eventually grep -q ",\"$pid\"," "$WORK/report"
	equal 'in its monitor group' "$(cat COS1/mon_groups/*/tasks)" "$pid"
	kill -INT $pqos
	wait $pqos
	members COS1 "$pid"
fi
