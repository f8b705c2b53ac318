#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The controller works while members with the highest real-time priority spin on every CPU of the
# domain. On the real-time kernel such a task stops the timers of its CPU. The debug kernel is too
# slow for the test to see an answer between two context switches.
#
# machines: icelake
# drivers: rust
# kernels: stock 7.2 7.0

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/bandwidth.sh"

limit 1000
statuses=
for cpu in 2 3; do
	start_spinner $cpu
	echo "$pid" >p0/tasks
	chrt -f -p 99 "$pid" >/dev/null
	statuses="$statuses /proc/$pid/status"
done

switches() {
	# shellcheck disable=SC2086 # one word for each file
	awk '/^nonvoluntary_ctxt_switches/ { sum += $2 } END { print sum }' $statuses
}

# The kernel lets other threads run about once a second. So one answer without a context switch is
# proof that the controller needs no thread.
answers_without_a_switch() {
	local before
	load 1500
	eventually delay_within 0 50
	before=$(switches)
	rdtemu traffic domain=1 closid=1 rmid="$RMID" mbps=20000
	eventually delay_within 90 90
	[ "$(switches)" -eq "$before" ]
}
eventually answers_without_a_switch
