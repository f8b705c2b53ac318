#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A region whose cache has gone offline gives errors, and can still be removed.
#
# machines: apollolake broadwell

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
lock_region
offline 2
shows newlock/cpus_list 3
echo 1 >$MEASURE
offline 3
shows newlock/schemata ENODEV
shows newlock/size ENODEV
shows newlock/cpus ENODEV
equal map "$(testutil map $DEVICE 4096)" ENODEV
equal measurement "$(testutil write $MEASURE 1)" ENODEV
online 2 3
rmdir newlock
lock_region
maps ok $DEVICE "$BYTES"
