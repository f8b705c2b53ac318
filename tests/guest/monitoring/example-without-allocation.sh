#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Monitoring example 3: a machine that only monitors has monitor groups, and no control groups.
#
# machines: monitoring-only

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
lists info 'L3_MON last_cmd_status'
returns EPERM mkdir p0
mkdir mon_groups/m01 mon_groups/m02
start_sleeper
echo "$pid" >mon_groups/m01/tasks
members mon_groups/m01 "$pid"

occupy mon_groups/m01 0 30
occupy mon_groups/m01 2 1
occupy mon_groups/m02 1 29
occupy mon_groups/m02 3 2
counts mon_groups/m01 0 llc_occupancy 30
counts mon_groups/m01 1 llc_occupancy 1
counts mon_groups/m02 0 llc_occupancy 29
counts mon_groups/m02 1 llc_occupancy 2
counts . 0 llc_occupancy 59
record_tree .
record_files .

rmdir mon_groups/m01
lists mon_groups m02
members mon_groups/m02
