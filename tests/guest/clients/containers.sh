#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# runc and crun put a container into a group with the schemata of its configuration.
# The debug kernel has no BPF, which they need.
#
# machines: icelake
# kernels: stock older rt
# slow: yes

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/containers.sh"

describe_container '"/rdtemu", "closid"' \
	'"intelRdt": { "l3CacheSchema": "L3:0=f;1=f0", "memBwSchema": "MB:0=20;1=70" }'

mount_resctrl
mkdir taken
for runtime in runc crun; do
	equal "CLOSID under $runtime" "$($runtime run --no-pivot --bundle "$WORK" box)" 2
	holds 'l3_mask 0' 'fff fff f'
	holds 'l3_mask 1' 'fff fff f0'
	holds 'mba 0' '0 0 80'
	holds 'mba 1' '0 0 30'
	absent box

	# Resets the registers, so that the next runtime has to set them itself.
	mkdir reset
	rmdir reset
done
