#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Tasks are named, and visible, only as the caller's pid namespace has them.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
start_sleeper
echo "$pid" >p0/tasks

equal 'from inside' "$(unshare -pf sh -c "
	echo 1 >p0/tasks
	rdtemu closid
	testutil write p0/tasks $pid
	while read -r task; do echo \$task; done <p0/tasks
	while read -r task; do echo \$task; done <tasks")" 1 ESRCH 1
members p0 "$pid"

# From outside, the same task has its outer id.
outer=$pid
start unshare -pf sh -c "echo 1 >$ROOT/p0/tasks; exec testutil threads 0"
inner=$(pgrep -P "$pid")
defer "kill -9 $inner"
members p0 "$outer" "$inner"
