#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Removing a group does not interrupt an isolated CPU on which it never ran.
#
# machines: icelake
# drivers: rust
# append: nohz_full=1,2 isolcpus=1,2

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

# Other activity only adds interrupts, so one quiet attempt is proof.
removal_is_quiet() {
	local before
	mkdir p0 p0/mon_groups/m mon_groups/m
	echo "$pid" >p0/tasks
	echo 3 >p0/cpus_list
	before=$(cross_calls 2)
	rmdir mon_groups/m p0
	[ "$(cross_calls 2)" = "$before" ]
}

mount_resctrl
start taskset -c 2 testutil spin
start_sleeper
eventually removal_is_quiet
