#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Monitoring example 1: two monitor groups split the tasks of a control group, which shows their
# sum.
#
# machines: example-4bit

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir p0 p1
echo 'L3:0=3;1=c' >p0/schemata
echo 'L3:0=3;1=3' >p1/schemata
start_sleeper
first=$pid
start_sleeper
echo "$first" >p1/tasks
echo "$pid" >p1/tasks

cd p1/mon_groups
mkdir m11 m12
echo "$first" >m11/tasks
echo "$pid" >m12/tasks
members m11 "$first"
members m12 "$pid"
members .. "$first" "$pid"

cd $ROOT
occupy p1/mon_groups/m11 0 16
occupy p1/mon_groups/m11 2 14
occupy p1/mon_groups/m12 1 17
counts p1/mon_groups/m11 0 llc_occupancy 16
counts p1/mon_groups/m11 1 llc_occupancy 14
counts p1/mon_groups/m12 0 llc_occupancy 17
counts p1 0 llc_occupancy 33
counts p0 0 llc_occupancy 0
runs_as p1/mon_groups/m12 1 2
record_files .
