#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# BMEC: each domain chooses the kinds of traffic that its byte counters count.
#
# machines: genoa

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

total=info/L3_MON/mbm_total_bytes_config
mount_resctrl
defer "echo '0=0x7f;1=0x7f' >$ROOT/$total"
shows info/L3_MON/mon_features llc_occupancy mbm_total_bytes mbm_total_bytes_config \
	mbm_local_bytes mbm_local_bytes_config
shows $total '0=0x7f;1=0x7f'
shows info/L3_MON/mbm_local_bytes_config '0=0x15;1=0x15'
mkdir p0
transfer p0 0 100
transfer p0 2 100

accepts $total '1=0x2\n' '0=0x7f;1=0x02'
holds 'event_config 0' '7f 15'
holds 'event_config 1' '2 15'

# The change restarts that domain's counters.
transfer p0 2 3 remote
transfer p0 2 40 local
counts p0 1 mbm_total_bytes 3
counts p0 0 mbm_total_bytes 100

refuses EINVAL $total '0=0x80' 80
refuses EINVAL $total '7=0x1' 7
refuses EINVAL $total '0=reads' reads
