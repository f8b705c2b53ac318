#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# tgid:PID moves every thread of a process, even while it starts more. A bare id moves one thread.
#
# machines: icelake
# drivers: rust
# hardware: yes

. "${0%/*}/../lib.sh"

mount_resctrl
group=mon_groups/a other=mon_groups/b
[ -d mon_groups ] || group=a other=b
mkdir $group $other

start testutil threads 3
threads=$(ls "/proc/$pid/task")
echo "$pid" >$group/tasks
members $group "$pid"
echo "tgid:$pid" >$other/tasks
# shellcheck disable=SC2086 # a list
members $other $threads
members $group
refuses ESRCH $group/tasks tgid:4194305 4194305
refuses EINVAL $group/tasks tgid: process
stop "$pid"

start taskset -c "0-$(($(nproc --all) - 1))" testutil breed
for _ in $(seq 20); do
	echo "tgid:$pid" >$group/tasks
	members $other
	echo "tgid:$pid" >$other/tasks
	members $group
done
