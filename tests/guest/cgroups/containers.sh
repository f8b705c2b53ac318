#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# runc and crun containers follow a binding, `exec` included, unless they ask for a group.
#
# machines: icelake
# drivers: rust
# kernels: stock older rt
# slow: yes

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"
. "${0%/*}/../lib/containers.sh"

mount_resctrl
mkdir pods
make_cgroups /pods
bind /pods pods
for runtime in runc crun; do
	describe_container '"/testutil", "threads", "1"' '"cgroupsPath": "/pods/box"'
	$runtime run --detach --no-pivot --bundle "$WORK" box </dev/null >"$WORK/out" 2>&1
	eventually grep -q ready "$WORK/out"
	# shellcheck disable=SC2046 # a list
	members pods $(cat $CGROUPS/pods/box/cgroup.threads)
	equal "exec under $runtime" "$($runtime exec box /rdtemu closid)" 1
	$runtime delete --force box

	describe_container '"/rdtemu", "closid"' \
		'"cgroupsPath": "/pods/own", "intelRdt": { "l3CacheSchema": "L3:0=f" }'
	equal "intelRdt under $runtime" "$($runtime run --no-pivot --bundle "$WORK" own)" 2
done
