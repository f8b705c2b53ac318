#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Mapped memory stays valid through rmdir and unmount, and pins the module.
#
# machines: apollolake broadwell
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"
. "${0%/*}/../lib/module.sh"

# Runs while the region is mapped. Were its memory freed, new pages would be zeroed over it.
cat >"$WORK/meanwhile" <<END
set -e
eval "\$1"
taskset -c 2 testutil touch 16000000
[ ! -e $DEVICE ]
[ "\$(testutil call rmmod resctrl_rs)" = EAGAIN ]
END

for removal in "rmdir $ROOT/newlock; umount $ROOT" "umount $ROOT"; do
	mount_resctrl
	lock_region
	cd /
	maps ok $DEVICE "$BYTES" sh "$WORK/meanwhile" "$removal"
	unload_module
	load_module ok
done

# A descriptor that outlives its region cannot map it, nor the next one of that name.
mount_resctrl
lock_region
exec 3<>$DEVICE
rmdir newlock
lock_region
maps ENODEV fd:3 4096
