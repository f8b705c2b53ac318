#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# IA32_PQR_ASSOC is written only when a switch changes the ids.
#
# machines: icelake

. "${0%/*}/../lib.sh"

writes_during_switches() {
	local before
	before=$(rdtemu writes msr=0xc8f cpu=1)
	taskset -c 1 sh -c "$1; for _ in 1 2 3 4 5; do sleep 0.01; done"
	echo $(($(rdtemu writes msr=0xc8f cpu=1) - before))
}

equal unmounted "$(writes_during_switches :)" 0
mount_resctrl
mkdir p0
equal 'within the default group' "$(writes_during_switches :)" 0
between 'across groups' "$(writes_during_switches 'echo 0 >p0/tasks')" 2 10000
