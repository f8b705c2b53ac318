#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A monitor group can be renamed, also into another control group, and keeps its tasks and counts.
#
# machines: icelake

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir p0 p1 p0/mon_groups/old p0/mon_groups/taken
start_spinner 2
echo "$pid" >p0/tasks
echo "$pid" >p0/mon_groups/old/tasks
transfer p0/mon_groups/old 0 7
exec 3<p0/mon_groups/old/mon_data/mon_L3_00/mbm_total_bytes

returns ok rename p0/mon_groups/old p0/mon_groups/new
lists p0/mon_groups 'new taken'
eventually cpu_has_closid 2 1
returns ok rename p0/mon_groups/new p1/mon_groups/moved
! cpu_has_closid 2 1 || fail 'the running task kept its CLOSID'
eventually cpu_has_closid 2 2
members p0
members p1 "$pid"
members p1/mon_groups/moved "$pid"
stop "$pid"
counts p1 0 mbm_total_bytes 7
counts p0 0 mbm_total_bytes 0
shows fd:3 $((7 * UNIT))

returns EEXIST rename p1/mon_groups/moved p0/mon_groups/taken
returns EPERM rename p1/mon_groups/moved moved
explains mon_groups
returns EPERM rename p1/mon_groups/moved p0/mon_groups/mon_groups
returns EPERM rename p1/mon_groups/moved p0/mon_data/moved
returns EPERM rename p0 p2
explains
returns EPERM rename p0/tasks p0/mon_groups/tasks

# A group that monitors CPUs cannot leave the control group that owns them.
echo 1 >p1/cpus_list
echo 1 >p1/mon_groups/moved/cpus_list
returns EPERM rename p1/mon_groups/moved mon_groups/moved
explains CPU
returns ok rename p1/mon_groups/moved p1/mon_groups/again
shows p1/mon_groups/again/cpus_list 1
