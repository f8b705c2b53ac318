#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Domain ids are the cache ids of sysfs, gaps included.
#
# machines: rome
# topology: sockets=2,cores=3,l3s=3

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
equal 'cache ids' "$(cat /sys/devices/system/cpu/cpu*/cache/index3/id | xargs)" '0 1 2 4 5 6'
mkdir p0
lists p0/mon_data 'mon_L3_00 mon_L3_01 mon_L3_02 mon_L3_04 mon_L3_05 mon_L3_06'
refuses EINVAL p0/schemata 'L3:3=f' 3
echo 'L3:4=f' >p0/schemata
holds 'l3_mask 4' 'ffff f'
transfer p0 3 9
counts p0 4 mbm_total_bytes 9
record_files p0
