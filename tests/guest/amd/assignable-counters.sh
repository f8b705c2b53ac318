#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# ABMC: a group counts bytes only with a hardware counter assigned to it.
#
# machines: turin

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

info=info/L3_MON
filter=$info/event_configs/mbm_local_bytes/event_filter
mount_resctrl
defer "echo default >$ROOT/$info/mbm_assign_mode; echo mbm_event >$ROOT/$info/mbm_assign_mode"
shows $info/mbm_assign_mode '[mbm_event]' default
shows $info/num_mbm_cntrs '0=32;1=32'
shows $info/available_mbm_cntrs '0=30;1=30'
absent $info/mbm_total_bytes_config
holds 'ext_config 0' '1 1'

mkdir p0
shows p0/mbm_L3_assignments 'mbm_total_bytes:0=e;1=e' 'mbm_local_bytes:0=e;1=e'
transfer p0 0 5
transfer p0 0 2 remote
counts p0 0 mbm_total_bytes 7
counts p0 0 mbm_local_bytes 5

accepts p0/mbm_L3_assignments 'mbm_total_bytes:0=_\n' \
	'mbm_total_bytes:0=_;1=e' 'mbm_local_bytes:0=e;1=e'
shows p0/mon_data/mon_L3_00/mbm_total_bytes Unassigned
shows $info/available_mbm_cntrs '0=29;1=28'
echo 'mbm_total_bytes:*=e' >p0/mbm_L3_assignments
transfer p0 0 1
counts p0 0 mbm_total_bytes 1
refuses ENOENT p0/mbm_L3_assignments 'llc_occupancy:0=e' llc_occupancy
refuses EINVAL p0/mbm_L3_assignments 'mbm_total_bytes:7=e' 7
refuses EINVAL p0/mbm_L3_assignments 'mbm_total_bytes:0=x' x

shows $filter local_reads,local_non_temporal_writes,local_reads_slow_memory
accepts $filter 'remote_reads, dirty_victim_writes_all\n' remote_reads,dirty_victim_writes_all
refuses EINVAL $filter 'local_reads,everything' everything
transfer p0 0 3 victim
transfer p0 0 40 local
counts p0 0 mbm_local_bytes 3

# Running out of counters does not stop mkdir.
for number in $(seq 15); do
	mkdir "mon_groups/m$number"
done
shows $info/available_mbm_cntrs '0=0;1=0'
shows mon_groups/m15/mbm_L3_assignments 'mbm_total_bytes:0=_;1=_' 'mbm_local_bytes:0=_;1=_'
refuses ENOSPC mon_groups/m15/mbm_L3_assignments 'mbm_total_bytes:0=e' counter
rmdir mon_groups/m1
accepts $info/mbm_assign_on_mkdir '0\n' 0
mkdir mon_groups/bare
shows $info/available_mbm_cntrs '0=2;1=2'

accepts $info/mbm_assign_mode 'default\n' '[default]' mbm_event
holds 'ext_config 1' '0 0'
shows $info/mbm_total_bytes_config '0=0x7f;1=0x7f'
shows p0/mbm_L3_assignments EINVAL
refuses EINVAL $info/mbm_assign_mode manual manual
record_tree info
record_files info

# The C driver leaves an offline CPU in the old mode, so its cache is in both.
if rust_driver; then
	echo mbm_event >$info/mbm_assign_mode
	transfer p0 2 7
	offline 3
	echo default >$info/mbm_assign_mode
	holds 'ext_config 1' '0 0'
	transfer p0 2 2
	counts p0 1 mbm_total_bytes 2
fi
