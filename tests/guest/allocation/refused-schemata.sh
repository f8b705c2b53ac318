#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A refused schemata write names what is at fault and changes nothing, even if it began well.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
while read -r text pattern; do
	refuses EINVAL p0/schemata "$text" "$pattern"
done <<'END'
L3:0=5 ^mask 5 has non-consecutive 1-bits
L3:0=0 mask
L3:0=1000 1000
L3:0=fffffffffffffffff fffffffff
L3:0=xyz xyz
L3:0= mask
L3:0 =
L3: L3
L3 L3
L3:a=f domain
L3:7=f 7
L3:0=f;0=3 domain 0
L2:0=f L2
L3CODE:0=f L3CODE
MB:0=9 9
MB:0=101 101
MB:0=-10 -10
MB:7=50 7
L3:0=f;1=5 5
L3:0=f\nMB:0=50;1=0 MB
MB:0=50\nL3:0=f\nXY:0=1 XY
END

# A percentage between two steps is rounded up.
accepts p0/schemata 'MB:0=11;1=91\n' 'MB:0=20;1=100' 'L3:0=fff;1=fff'
holds 'mba 0' '0 80'
shows info/last_cmd_status ok
