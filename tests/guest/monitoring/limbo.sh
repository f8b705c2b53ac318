#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A freed RMID is reused only once its cache lines have drained, and its byte counts start again.
#
# machines: broadwell
# emulator: pmu=on,l3-size=2560,cpuid.f.0.ebx=17,cpuid.f.1.ebx=400,cpuid.f.1.ecx=17

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"
. "${0%/*}/../lib/tracing.sh"

threshold=info/L3_MON/max_threshold_occupancy
mount_resctrl debug
defer "echo $(cat $threshold) >$ROOT/$threshold"
accepts $threshold "$((10 * UNIT + 1))\\n" $((10 * UNIT))
refuses EINVAL $threshold 1000000000 1000000000
refuses EINVAL $threshold many many

use_all_rmids
returns ENOSPC mkdir mon_groups/extra
explains RMID
returns ENOSPC mkdir p0

rmid=$(cat mon_groups/m1/mon_hw_id)
occupy mon_groups/m1 2 50
transfer mon_groups/m1 2 1000
trace resctrl/mon_llc_occupancy_limbo
rmdir mon_groups/m1
eventually traced "mon_hw_id=$rmid domain_id=1 llc_occupancy_bytes=$((50 * UNIT))\$"
returns EBUSY mkdir mon_groups/extra
explains RMID

rdtemu occupancy domain=1 rmid="$rmid" bytes=$((9 * UNIT))
make_group p0
shows p0/mon_hw_id "$rmid"
shows p0/ctrl_hw_id 1
counts p0 1 mbm_total_bytes 0
counts p0 1 mbm_local_bytes 0
