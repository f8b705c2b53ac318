#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Unmounting with a locked region, and with a group in setup, frees each id exactly once.
#
# machines: broadwell
# emulator: pmu=on,l3-size=2560,cpuid.f.0.ebx=17,cpuid.f.1.ebx=400,cpuid.f.1.ecx=17
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
lock_region
prepare_region unfinished
make_group later
unmount_resctrl
absent $DEVICE

mount_resctrl debug
for number in $(seq 15); do
	make_group "p$number"
done
returns ENOSPC mkdir extra
equal CLOSIDs "$(sort -n p*/ctrl_hw_id)" "$(seq 15)"
rmdir p*
use_all_rmids
returns ENOSPC mkdir mon_groups/extra
equal RMIDs "$(sort -n mon_groups/*/mon_hw_id)" "$(seq 23)"
