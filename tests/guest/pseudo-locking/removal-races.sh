#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# rmdir and unmount race with open, mmap and measurements, which succeed or fail cleanly.
#
# machines: apollolake
# emulator: pmu=on
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"
. "${0%/*}/../lib/module.sh"

measure_until_stopped() {
	until [ -e "$WORK/stop" ]; do
		taskset -c 1 testutil write $MEASURE 1 2 1
	done
}

# Waits until both rivals have got through, so that the removal finds them at work.
rivals_at_work() {
	: >"$WORK/measurements"
	eventually grep -qx ok "$WORK/measurements"
	eventually grep -qx ok "$WORK/mappings"
}

taskset -c 3 testutil remap "$WORK/stop" $DEVICE 65536 >"$WORK/mappings" &
measure_until_stopped | tee "$WORK/all-measurements" >>"$WORK/measurements" &
for _ in 1 2 3; do
	mount_resctrl
	lock_region
	rivals_at_work
	rmdir newlock
	lock_region
	rivals_at_work
	unmount_resctrl
done
: >"$WORK/stop"
wait

# debugfs answers EIO for a file that is being removed, and a device without a driver is ENXIO.
for outcomes in mappings all-measurements; do
	no_line "other outcomes of $outcomes" "$(cat "$WORK/$outcomes")" -vxE 'ok|ENOENT|ENODEV|ENXIO|EIO'
done
unload_module
