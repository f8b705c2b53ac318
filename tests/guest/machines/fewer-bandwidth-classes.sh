#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With 16 cache classes and 8 bandwidth classes, seven groups fit, and a refused eighth leaks
# nothing.
#
# machines: skylake
# rdt: cmt,mbmtotal,mbmlocal,l3cat,!l3cdp

. "${0%/*}/../lib.sh"

mount_resctrl debug
shows info/L3/num_closids 16
shows info/MB/num_closids 8
for number in 1 2 3 4 5 6 7; do
	make_group p$number
	shows p$number/ctrl_hw_id $number
done

# More refusals than there are RMIDs to lose.
# shellcheck disable=SC2046 # a list
equal refusals "$(mkdir $(seq 300) 2>&1 | grep -c 'No space left')" 300
explains CLOSID
absent 1
make_group mon_groups/m
rmdir p3
mkdir p8
shows p8/ctrl_hw_id 3
