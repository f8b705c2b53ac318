#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A domain goes with its last CPU, and comes back with default settings.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0 p0/mon_groups/m
printf 'L3:0=f;1=f0\nMB:0=30;1=40\n' >p0/schemata
echo 1-3 >p0/cpus_list
echo 2-3 >p0/mon_groups/m/cpus_list

offline 2
shows p0/cpus_list 1,3
shows p0/mon_groups/m/cpus_list 3
shows p0/schemata 'MB:0=30;1=40' 'L3:0=f;1=f0'
refuses EINVAL p0/cpus_list 1-3 2
echo 'L3:1=f00' >p0/schemata
holds 'l3_mask 1' 'fff f00'

exec 3<p0/mon_data/mon_L3_01/llc_occupancy
offline 3
shows p0/schemata 'MB:0=30' 'L3:0=f'
lists p0/mon_groups/m/mon_data mon_L3_00
absent p0/mon_data/mon_L3_01
shows fd:3 ENODEV
exec 3<&-
refuses EINVAL p0/schemata 'L3:1=f' 1

online 3 2
shows p0/schemata 'MB:0=30;1=100' 'L3:0=f;1=fff'
shows cpus_list 0,2-3
lists p0/mon_groups/m/mon_data 'mon_L3_00 mon_L3_01'
holds 'l3_mask 1' 'fff fff'
holds 'mba 1' '0 0'
runs_as . 3 0
runs_as p0 3 1
record_files .
