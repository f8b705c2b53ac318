#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A mapping is shared, within bounds, fixed in place, zeroed, and only for root on the right CPUs.
#
# machines: apollolake broadwell

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl

# Leave freed pages that are not zero, from an earlier region too.
lock_region
maps ok $DEVICE "$BYTES"
rmdir newlock
equal litter "$(testutil map /dev/zero 8000000)" ok

lock_region
maps ok $DEVICE "$BYTES"
maps ok $DEVICE "$BYTES"
maps ok --offset=$((BYTES - 4096)) $DEVICE 4096
maps ENOSPC $DEVICE $((BYTES + 4096))
maps ENOSPC --offset="$BYTES" $DEVICE 4096
maps ENOSPC --offset=0x7ffffffff000 $DEVICE 4096
maps EINVAL --private $DEVICE 4096
maps EINVAL --remap $DEVICE 4096
equal 'on both CPUs' "$(taskset -c 2,3 testutil map $DEVICE 4096)" ok
equal 'on another CPU' "$(taskset -c 1 testutil map $DEVICE 4096)" EINVAL
equal 'on too many CPUs' "$(taskset -c 1-3 testutil map $DEVICE 4096)" EINVAL
equal 'as a user' "$(taskset -c 2 testutil as 1000 testutil map $DEVICE 4096)" EACCES
equal 'in a user namespace' \
	"$(taskset -c 2 testutil as 1000 unshare -r testutil map $DEVICE 4096)" EACCES
equal write "$(testutil write $DEVICE x)" EINVAL
