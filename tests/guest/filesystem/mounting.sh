#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# How the filesystem presents itself, by the old mount API and the new.
#
# machines: sapphirerapids

. "${0%/*}/../lib.sh"

options_are() {
	equal options "$(awk '$3 == "resctrl" { print $4 }' /proc/mounts)" "$1"
}

mentions /proc/filesystems "$(cat /proc/filesystems)" '^nodev.resctrl$'
[ -d $ROOT ]
mkdir "$WORK/second"

for call in mount fsmount; do
	for options in '' cdp cdpl2 mba_MBps cdp,cdpl2,mba_MBps,debug; do
		returns ok $call $ROOT "$options"
		options_are "rw,relatime${options:+,$options}"
		unmount_resctrl
	done
	returns EINVAL $call $ROOT cdp,nonsense
	holds 'l3_cdp 0' 0
done
returns EINVAL mount $ROOT cdp=1

mount_resctrl
equal statfs "$(stat -f -c '%t %s %l' .)" '7655821 4096 255'
stat -f -c '%b %f %c %d' .
returns EBUSY mount "$WORK/second" ''
returns EBUSY fsmount "$WORK/second" cdp
mkdir p0
mount -o remount,ro $ROOT
returns EROFS mkdir p1
mount -o remount,rw $ROOT

# The groups last as long as any mount does.
mount --bind $ROOT "$WORK/second"
unmount_resctrl
shows "$WORK/second/p0/mode" shareable
umount "$WORK/second"
mount_resctrl
absent p0
