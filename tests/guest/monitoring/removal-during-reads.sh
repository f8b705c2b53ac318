#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Reads that race with removal and unmount get data or an error, never data of a later group.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

file=p0/mon_groups/m/mon_data/mon_L3_01/mbm_total_bytes
mount_resctrl
mkdir p0 p0/mon_groups/m
exec 3<$file 4<>p0/schemata
rmdir p0
mkdir p0 p0/mon_groups/m
shows fd:3 ENODEV
shows fd:4 ENODEV
equal 'write to a removed group' "$(testutil write fd:4 'L3:0=f\n')" ENODEV
exec 3<&- 4<&-

# While a file of the old mount is open, there is no next mount for it to see.
exec 3<$file
cd /
umount -l $ROOT
returns EBUSY mount $ROOT ''
exec 3<&-

for cpu in 1 2; do
	taskset -c $cpu testutil reread "$WORK/stop" $ROOT/$file $ROOT/p0/mon_groups/m/tasks \
		$ROOT/info/L3_MON/snapshot >"$WORK/outcomes.$cpu" &
done
for _ in 1 2 3 4; do
	eventually mount -t resctrl resctrl $ROOT 2>/dev/null
	for _ in 1 2 3; do
		mkdir $ROOT/p0 $ROOT/p0/mon_groups/m
		rmdir $ROOT/p0
	done
	mkdir $ROOT/p0 $ROOT/p0/mon_groups/m
	eventually grep -qx ok "$WORK/outcomes.1"
	umount -l $ROOT
done
: >"$WORK/stop"
wait
no_line 'other outcomes' "$(cat "$WORK"/outcomes.*)" -vxE 'ok|ENOENT|ENODEV'
