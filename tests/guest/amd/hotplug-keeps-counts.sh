#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A CPU that changes its counting mode at hotplug zeroes the counters of its cache. The byte counts
# neither jump nor fall, whichever driver's callback makes the change.
#
# machines: turin
# drivers: rust takeover

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

# moves UNITS: the count was right before, and grows by that much.
moves() {
	counts p0 1 mbm_total_bytes $total
	transfer p0 2 "$1"
	total=$((total + $1))
	counts p0 1 mbm_total_bytes $total
}

mount_resctrl
for mode in mbm_event default; do
	echo $mode >info/L3_MON/mbm_assign_mode
	make_group p0
	# Above 2^43, a fall to zero is a shorter step forwards than backwards.
	total=$((3 << 42))
	transfer p0 2 $total
	moves 1000

	# No read comes between this traffic and the hotplug.
	transfer p0 2 50
	total=$((total + 50))
	offline 3
	moves 2000
	online 3
	moves 4000
	rmdir p0
done
