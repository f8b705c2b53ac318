#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The rdt parameter takes the words of the boot parameter.
#
# machines: cascadelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

offers() {
	unload_module
	load_module ok "$1"
	mount_resctrl
	lists info "$2 last_cmd_status"
	[ $# -eq 2 ] || shows info/L3_MON/mon_features "$3"
	unmount_resctrl
}

offers '' 'L3_MON MB'
offers 'rdt=l3cat' 'L3 L3_MON MB'
offers 'rdt=l3cat,!mba,!cmt,!mbmlocal' 'L3 L3_MON' mbm_total_bytes
offers 'rdt=!cmt,!mbmtotal,!mbmlocal' MB
# No word can switch on what the processor lacks.
offers 'rdt=l2cat,smba' 'L3_MON MB'

unload_module
load_module ENODEV 'rdt=!cmt,!mbmtotal,!mbmlocal,!mba'
