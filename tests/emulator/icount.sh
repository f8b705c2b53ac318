#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With CPUs that take turns on one thread, the plugin still tells them apart and keeps guest time.

# shellcheck source=tests/guest/lib.sh
. /src/tests/guest/lib.sh

for cpu in 0 1; do
	equal "the calling CPU" "$(field cpu "$(taskset -c $cpu rdtemu assoc)")" $cpu
done

# The MiB moved so far, less those due by the guest's own clock at 100 MiB/s.
surplus() {
	local uptime truth
	truth=$(rdtemu truth rmid=1)
	read -r uptime _ </proc/uptime
	echo $(($(field total "$truth") / 1048576 - ${uptime%.*} * 100 - (1${uptime#*.} - 100)))
}

rdtemu traffic rmid=1 mbps=100
before=$(surplus)
sleep 30
between "MiB beyond 3000 in 30 seconds" $(($(surplus) - before)) -30 30

# instructions ROUNDS: what a loop costs in user space.
instructions() {
	local counts
	rdtemu start
	awk "BEGIN { for (i = 0; i < $1; i++) {} }"
	rdtemu stop
	counts=$(rdtemu counts | head -n 1)
	echo $(($(field instructions "$counts") - $(field kernel_instructions "$counts")))
}

equal "instructions while not counted" "$(instructions 1000)" 0
rdtemu instructions on
between "percent of instructions for twice the work" \
	$(($(instructions 40000) * 100 / $(instructions 20000))) 190 200
