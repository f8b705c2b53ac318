#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# On each response curve the controller delivers close to a limit that lies between two levels.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/bandwidth.sh"

limit 1500
for curve in linear steep saturating; do
	load 4000 curve=$curve
	settles_at 1425 1530
done

# The traffic of a monitor group counts against the limit of its parent.
mkdir p0/mon_groups/m
RMID=$(rmid_of p0/mon_groups/m)
load 4000
limit 1000
settles_at 950 1020
