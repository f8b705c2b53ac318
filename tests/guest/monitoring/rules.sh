#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Where an event is counted: in the group of the task, else in that of its CPU, else in the root.
#
# machines: icelake

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir by_task by_cpu by_task/mon_groups/m by_cpu/mon_groups/m mon_groups/m
echo 2-3 >by_cpu/cpus_list
echo 3 >by_cpu/mon_groups/m/cpus_list

transfer by_task 2 1
transfer by_task/mon_groups/m 3 2
transfer mon_groups/m 2 4
transfer . 2 8
transfer . 3 16
transfer . 3 32 remote
counts by_task/mon_groups/m 1 mbm_total_bytes 2
counts by_task 1 mbm_total_bytes 3
counts mon_groups/m 1 mbm_total_bytes 4
counts by_cpu/mon_groups/m 1 mbm_total_bytes 48
counts by_cpu/mon_groups/m 1 mbm_local_bytes 16
counts by_cpu 1 mbm_total_bytes 56
counts by_cpu 0 mbm_total_bytes 0
occupy . 1 5
counts . 0 llc_occupancy 5

# A member of the root's monitor group still allocates as its CPU does.
runs_as mon_groups/m 2 2

# A removed monitor group's CPUs count in its parent.
rmdir by_cpu/mon_groups/m
equal 'RMID of CPU 3' "$(in_group . 3 rdtemu rmid)" "$(rmid_of by_cpu)"
