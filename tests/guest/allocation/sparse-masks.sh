#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Masks may have holes where the processor allows them, and be empty on AMD.
#
# machines: graniterapids sapphirerapids rome

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
if [ "$MACHINE" = sapphirerapids ]; then
	shows info/L3/sparse_masks 0
	refuses EINVAL p0/schemata 'L3:0=505' non-consecutive
else
	shows info/L3/sparse_masks 1
	echo 'L3:0=505' >p0/schemata
	holds 'l3_mask 0' 'ffff 505'
fi
if [ "$MACHINE" = rome ]; then
	shows info/L3/min_cbm_bits 0
	echo 'L3:1=0' >p0/schemata
	holds 'l3_mask 1' 'ffff 0'
else
	refuses EINVAL p0/schemata 'L3:1=0' mask
fi
record_files p0/schemata p0/size info/L3
