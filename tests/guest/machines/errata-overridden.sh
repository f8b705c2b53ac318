#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# rdt= switches on what errata leave off, and switches off what it negates.
#
# machines: skylake
# rdt: cmt,mbmtotal,mbmlocal,l3cat,!l3cdp

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

returns EINVAL mount $ROOT cdp
mount_resctrl debug
lists info 'L3 L3_MON MB last_cmd_status'
shows info/L3/cbm_mask 7ff
shows info/L3_MON/mon_features llc_occupancy mbm_total_bytes mbm_local_bytes
record_files info
corrects_erratum 191
