#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What was set through the C driver and outlasts its mounts is there again after the module.
#
# machines: turin
# drivers: takeover

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/takeover.sh"

restore() {
	echo 0 >$ROOT/info/L3/io_alloc
	echo '0=0x7f;1=0x7f' >$ROOT/info/L3_MON/mbm_total_bytes_config
	echo mbm_event >$ROOT/info/L3_MON/mbm_assign_mode
}

# The C driver has assignable counters on, even if the module is told to do without them.
unload_module
load_module ok 'rdt=!abmc,!sdciae'
mount_ours
replug
holds 'ext_config 1' '0 0'
use_driver
unmount_resctrl
unload_module
holds 'ext_config 1' '1 1'

mount_in_tree
echo default >info/L3_MON/mbm_assign_mode
echo '0=0x3;1=0x5' >info/L3_MON/mbm_total_bytes_config
echo 1 >info/L3/io_alloc
unmount_resctrl
holds 'ext_config 1' '2 2'
believed=$(rdtemu dump)

# counts_in MODE EXTENSIONS PARAMETERS
counts_in() {
	load_module ok "$3"
	mount_ours
	equal 'counting mode' "$(head -n 1 info/L3_MON/mbm_assign_mode)" "[$1]"
	holds 'ext_config 1' "$2"
	use_driver
	unmount_resctrl
	unload_module
	equal registers "$(rdtemu dump)" "$believed"
}

# The module keeps the mode that it finds, unless it is given one.
counts_in default '0 0' ''
counts_in mbm_event '1 1' mbm_assign_mode=mbm_event

mount_in_tree
defer restore
use_driver
