#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A counter that the hardware marks as unavailable or in error does not read as a number.
#
# machines: icelake

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir p0
rmid=$(rmid_of p0)
for pair in occupancy:llc_occupancy total:mbm_total_bytes local:mbm_local_bytes; do
	for outcome in unavailable:Unavailable error:Error; do
		rdtemu inject domain=1 rmid="$rmid" event=${pair%:*} status=${outcome%:*}
		shows p0/mon_data/mon_L3_01/${pair#*:} ${outcome#*:}
		counts p0 0 ${pair#*:} 0
	done
	rdtemu inject domain=1 rmid="$rmid" event=${pair%:*} status=ok
done
occupy p0 2 3
counts p0 1 llc_occupancy 3
