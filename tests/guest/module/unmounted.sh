#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What a program wrote straight to the registers stays until the first mount.
#
# machines: sapphirerapids turin haswell
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

registers() {
	rdtemu dump
	rdtemu cpus | grep -oE 'closid=[0-9]+ rmid=[0-9]+'
}

mount_resctrl
mounted=$(registers)
unmount_resctrl
unload_module

for cpu in 0 2; do
	if [ "$MACHINE" = sapphirerapids ]; then
		write_register $cpu 0xc81 '\x01\0\0\0\0\0\0\0'
		write_register $cpu 0xd51 '\x32\0\0\0\0\0\0\0'
	fi
	write_register $cpu 0xc90 '\x0f\0\0\0\0\0\0\0'
	write_register $((cpu + 1)) 0xc8f '\0\0\0\0\x01\0\0\0'
done
cpu_has_closid 3 1
direct=$(registers)

for _ in 1 2; do
	load_module ok
	equal 'registers after the load' "$(registers)" "$direct"
	unload_module
	equal 'registers after the unload' "$(registers)" "$direct"
done
load_module ok
mount_resctrl
equal 'registers after the mount' "$(registers)" "$mounted"
