#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A region is refused under CDP, and when it is larger than the kernel can allocate in one piece.
#
# machines: broadwell

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl cdp
mkdir newlock
refuses EINVAL newlock/mode pseudo-locksetup 'code and data'
unmount_resctrl

mount_resctrl
prepare_region
echo 'L3:1=ffff0' >schemata
equal 'a region of 9 MiB' "$(testutil write newlock/schemata 'L3:1=f\n')" E2BIG
explains 9437184
shows newlock/mode pseudo-locksetup
absent $DEVICE
accepts newlock/schemata 'L3:1=1\n' 'L3:1=1'
maps ok $DEVICE 4096
