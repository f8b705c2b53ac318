#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The log says once that the assignable counters have run out, and both its remedies work.
#
# machines: turin
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"
. "${0%/*}/../lib/module.sh"

last=mon_groups/g20
make_groups() {
	# shellcheck disable=SC2046 # a list
	mkdir $(seq 20 | sed 's|^|mon_groups/g|')
}

dmesg -c >/dev/null
mount_resctrl
make_groups
shows $last/mon_data/mon_L3_00/mbm_total_bytes Unassigned
equal warnings "$(dmesg | grep -c 'Unassigned.*mbm_assign_mode=default')" 1
echo default >info/L3_MON/mbm_assign_mode
transfer $last 0 3
counts $last 0 mbm_total_bytes 3
unmount_resctrl

unload_module
load_module EINVAL mbm_assign_mode=manual
mentions log "$log" manual 'default or mbm_event'
load_module ok mbm_assign_mode=default
mount_resctrl
holds 'ext_config 1' '0 0'
shows info/L3_MON/mbm_assign_mode '[default]' mbm_event
make_groups
transfer $last 0 7
counts $last 0 mbm_total_bytes 7
