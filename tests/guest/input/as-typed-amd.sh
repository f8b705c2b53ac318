#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# AMD's files take text as typed too.
#
# machines: turin
# drivers: rust

. "${0%/*}/../lib.sh"

info=info/L3_MON
mount_resctrl
accepts mbm_L3_assignments '\xef\xbb\xbf MBM_total_bytes : 0 = _ \r\n\r\n' \
	'mbm_total_bytes:0=_;1=e' 'mbm_local_bytes:0=e;1=e'
accepts $info/event_configs/mbm_total_bytes/event_filter ' Local_Reads , remote_reads' \
	local_reads,remote_reads
accepts $info/mbm_assign_on_mkdir ' 0\r\n' 0
accepts $info/mbm_assign_mode ' Default' '[default]' mbm_event
accepts $info/mbm_total_bytes_config ' 0 = 0x3 ; 1 = 5\r\n' '0=0x03;1=0x05'
accepts info/L3/io_alloc ' 1\r\n' enabled
accepts info/L3/io_alloc_cbm ' 0 = F' '0=f;1=ffff'
