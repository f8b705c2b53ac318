#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What is ambiguous or unsupported is refused, with a message that names the cause.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
while read -r errno file text pattern; do
	refuses "$errno" "p0/$file" "$text" "$pattern"
done <<'END'
EINVAL schemata \xff\xfeL\x003\x00:\x000\x00=\x00f\x00 UTF-16
EINVAL schemata \xfe\xff\x00L\x003\x00:\x000\x00=\x00f UTF-16
EINVAL mode s\x00h\x00a\x00r\x00e\x00a\x00b\x00l\x00e\x00 UTF-16
EINVAL tasks \xff\xfe1\x00 UTF-16
EINVAL cpus \xff\xfe1\x00 UTF-16
EINVAL schemata MB:0=50,5 comma
EINVAL schemata MB:0=50.5 whole|decimal|fraction
EINVAL schemata MB:0=50% unit
EINVAL schemata MB:0=50MBps unit
EINVAL schemata MB:7=50 domain 7
EINVAL cpus_list 2-1 2-1
EINVAL cpus_list two two
EINVAL cpus 0xg g
END
refuses EINVAL info/L3_MON/max_threshold_occupancy 64K unit

# A limit that parsed is not applied when the rest of the write is refused.
unmount_resctrl
mount_resctrl mba_MBps
refuses EINVAL schemata 'MB:0=500;1=1GB' unit
