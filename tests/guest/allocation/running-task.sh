#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A running task, or a CPU, has left its old group by the time that the write returns.
#
# machines: icelake

. "${0%/*}/../lib.sh"

left() {
	! cpu_has_closid 2 "$1" || fail "CPU 2 still runs with CLOSID $1"
}

mount_resctrl
mkdir p0 p1
start_spinner 2
echo "$pid" >p0/tasks
for _ in 1 2 3 4 5; do
	eventually cpu_has_closid 2 1
	echo "$pid" >p1/tasks
	left 1
	eventually cpu_has_closid 2 2
	echo "$pid" >p0/tasks
	left 2
done
eventually cpu_has_closid 2 1
rmdir p0
left 1

echo "$pid" >tasks
echo 2 >p1/cpus_list
cpu_has_closid 2 2
echo >p1/cpus_list
cpu_has_closid 2 0
