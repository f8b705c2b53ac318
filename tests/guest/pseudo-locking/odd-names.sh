#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A group's name is only ever text: in the device, its uevent and debugfs.
#
# machines: apollolake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
for name in '%s%n%p' 'a b=c' 'x!..!..!y' ./-x "$(printf 'caf\303\251\033[2J')" "$(printf %0200d 7)"; do
	lock_region "$name"
	name=${name#./}
	lists /dev/pseudo_lock "$name"
	maps ok "/dev/pseudo_lock/$name" 4096
	[ -f "/sys/kernel/debug/resctrl/$name/pseudo_lock_measure" ]
	equal uevent "$(grep -v '^M[AI][JN]OR=' /sys/class/pseudo_lock/*/uevent)" \
		"DEVNAME=pseudo_lock/$name" DEVMODE=0600
	rmdir "./$name"
	absent "/dev/pseudo_lock/$name"
done
