#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A counter loses nothing when it wraps, whether or not anybody reads it.
#
# machines: broadwell icelake genoa

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

case $MACHINE in
broadwell) width=24 ;;
icelake) width=32 ;;
genoa) width=44 ;;
esac
step=$(((1 << width) * 45 / 100))

mount_resctrl
mkdir p0
for round in 1 2 3; do
	transfer p0 2 "$step"
	counts p0 1 mbm_total_bytes $((round * step))
	counts p0 1 mbm_local_bytes $((round * step))
done
[ "$width" -eq 24 ] || exit 0

# Four reads are one round of polling: two groups with two byte counters each.
for _ in 1 2 3 4 5; do
	transfer p0 2 "$step"
	await_reads 4 2 3
done
counts p0 1 mbm_total_bytes $((8 * step))
counts p0 1 mbm_local_bytes $((8 * step))
