#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Polling, limbo checks and reads use the one CPU of each domain that is not nohz_full.
#
# machines: icelake
# drivers: rust
# append: nohz_full=1,2 isolcpus=1,2

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
before=$(counter_reads 1 2)
mkdir p0 p1
rdtemu occupancy domain=1 rmid="$(rmid_of p1)" bytes=$((100 * UNIT))
rmdir p1
for _ in 1 2 3 4 5; do
	counts p0 0 mbm_total_bytes 0
	counts p0 1 mbm_total_bytes 0
done
cat info/L3_MON/snapshot >/dev/null
await_reads 8 3
await_reads 1 0
equal 'reads on isolated CPUs' "$(counter_reads 1 2)" "$before"
