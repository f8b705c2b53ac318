#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A group has byte counts only in the caches where it has run lately, and they outlast a gap.
#
# machines: rome genoa

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir p0 p0/mon_groups/m
untracked p0 0
counts p0 0 llc_occupancy 0

# The first bytes count, though the first read does not show them.
transfer p0 0 1000
counts p0 0 mbm_total_bytes 1000
counts p0 0 mbm_local_bytes 1000
untracked p0/mon_groups/m 0
untracked p0 1

# A sum needs only one of its parts.
transfer p0/mon_groups/m 2 7
counts p0 1 mbm_total_bytes 7

rdtemu evict
untracked p0 0
transfer p0 0 10
counts p0 0 mbm_total_bytes 1010

# Rome counts no write-backs, and Genoa counts none as local.
transfer p0 0 5 victim
counts p0 0 mbm_local_bytes 1010
counts p0 0 mbm_total_bytes "$([ "$MACHINE" = rome ] && echo 1010 || echo 1015)"
