#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With cdp and cdpl2, a group has two masks in neighbouring registers, and half as many groups fit.
#
# machines: sapphirerapids

. "${0%/*}/../lib.sh"

mount_resctrl cdp
lists info 'L2 L3CODE L3DATA L3_MON MB last_cmd_status'
shows info/L3CODE/num_closids 7
holds 'l3_cdp 0' 1
holds 'l3_cdp 1' 1
holds 'l2_cdp 0' 0
mkdir p0
printf 'L3DATA:1=3c0;\nL3CODE:0=3\nMB:0=50\n' >p0/schemata
holds 'l3_mask 0' '7fff 7fff 7fff 3'
holds 'l3_mask 1' '7fff 7fff 3c0 7fff'
holds 'mba 0' '0 50 0'
runs_as p0 1 1
refuses EINVAL p0/schemata 'L3:0=f' L3
mkdir p1 p2 p3 p4 p5
returns ENOSPC mkdir p6
record_files info p0
unmount_resctrl
holds 'l3_cdp 0' 0

mount_resctrl cdp,cdpl2
lists info 'L2CODE L2DATA L3CODE L3DATA L3_MON MB last_cmd_status'
holds 'l2_cdp 3' 1
mkdir p0
for cache in L3CODE L3DATA L2CODE L2DATA; do
	case $cache in
	L3*) domains='0=M;1=M' ;;
	L2*) domains='0=M;1=M;2=M;3=M' ;;
	esac
	echo "$cache:${domains//M/f0}" >schemata
	echo "$cache:${domains//M/3}" >p0/schemata
done
holds 'l2_mask 2' 'f0 f0 3 3'

# Code and data share the ways, so exclusiveness reaches across the pair.
echo 'L3CODE:0=1' >p0/schemata
echo exclusive >p0/mode
refuses EINVAL schemata 'L3CODE:0=2' '^overlaps with exclusive group'
record_files .
rdtemu dump
