#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The module stays while it is in use. Unloading puts every register back, and it loads again.
#
# machines: sapphirerapids turin
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

unload_module
# After a takeover the in-tree driver is back.
[ "$DRIVER" = takeover ] || absent $ROOT
pristine=$(rdtemu dump)

for _ in 1 2; do
	# With the boot parameter there is nothing to take over, and asking does no harm.
	load_module ok takeover=1
	mount_resctrl cdp
	mkdir p0
	members p0
	printf 'L3CODE:0=3;1=c\nMB:0=50\n' >p0/schemata
	echo 2-3 >p0/cpus_list
	echo $$ >p0/tasks
	[ ! -e info/L3CODE/io_alloc ] || echo 1 >info/L3CODE/io_alloc
	equal CLOSID "$(rdtemu closid)" 1
	returns EAGAIN rmmod resctrl_rs

	# An open file keeps a lazily unmounted filesystem alive.
	exec 3<p0/mode
	cd /
	umount -l $ROOT
	returns EAGAIN rmmod resctrl_rs
	shows fd:3 shareable
	exec 3<&-

	unload_module
	equal registers "$(rdtemu dump)" "$pristine"
	all_cpus_have_default_ids
	absent /sys/class/pseudo_lock
	[ "$DRIVER" != takeover ] || continue
	no_line filesystems "$(cat /proc/filesystems)" resctrl
	absent /sys/kernel/debug/resctrl
done
if [ "$MACHINE" = turin ]; then
	[ "$DRIVER" = takeover ] || holds 'ext_config 1' '0 0'
	holds 'event_config 1' '7f 15'
fi
