#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Exclusive groups, and how bit_usage and new groups follow them.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
shows info/L3/shareable_bits c00
shows info/L3/bit_usage '0=XXSSSSSSSSSS;1=XXSSSSSSSSSS'
mkdir p0
echo 'L3:0=f;1=f' >schemata
echo 'L3:0=c00;1=c0' >p0/schemata
refuses EINVAL p0/mode exclusive '^schemata overlaps'
echo 'L3:0=30' >p0/schemata
accepts p0/mode 'exclusive\n' exclusive
shows info/L3/bit_usage '0=HH0000EESSSS;1=HH00EE00SSSS'

refuses EINVAL p0/schemata 'L3:0=18' overlap
refuses EINVAL p0/schemata 'L3:0=400' overlap
refuses EINVAL schemata 'L3:1=7f' '^overlaps with exclusive group' p0
refuses EINVAL p0/mode pseudo-locked pseudo-lock
refuses EINVAL p0/mode private private

# A new group takes the lowest run of bits that no exclusive group owns.
mkdir p1
shows p1/schemata 'MB:0=100;1=100' 'L3:0=f;1=3f'
shows p1/size 'MB:0=100;1=100' 'L3:0=18874368;1=28311552'
accepts p0/mode 'shareable\n' shareable
mkdir p2
holds 'l3_mask 0' 'f 30 f fff'
record_files .
