#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# When a counter has no value, AMD's ceiling is set to the limit.
#
# machines: turin
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/bandwidth.sh"

# Half of the load is remote, which the limit does not count but the ceiling does. So the group
# gets twice its limit while the counter has a value, and just its limit otherwise.
load 4000
load 4000 id=1 kind=remote
limit 1500
settles_at 2850 3060

echo 'mbm_local_bytes:1=_' >p0/mbm_L3_assignments
shows p0/mon_data/mon_L3_01/mbm_local_bytes Unassigned
settles_at 1425 1530
echo 'mbm_local_bytes:1=e' >p0/mbm_L3_assignments
settles_at 2850 3060

rdtemu inject domain=1 rmid="$RMID" event=local status=unavailable
shows p0/mon_data/mon_L3_01/mbm_local_bytes Unavailable
settles_at 1425 1530
