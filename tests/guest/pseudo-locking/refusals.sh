#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Each precondition of pseudo-locking is enforced and explained, and the group stays usable.
#
# machines: apollolake broadwell

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
refuses EINVAL mode pseudo-locksetup default
mkdir busy
start_sleeper
echo "$pid" >busy/tasks
refuses EINVAL busy/mode pseudo-locksetup task
stop "$pid"
echo 1 >busy/cpus_list
refuses EINVAL busy/mode pseudo-locksetup CPU
echo >busy/cpus_list
if [ -d mon_groups ]; then
	mkdir busy/mon_groups/m
	refuses EINVAL busy/mode pseudo-locksetup monitor
fi
rmdir busy

# Descriptors opened before the setup get past the file modes.
echo "$CACHE:1=$REST" >schemata
mkdir newlock
exec 3<>newlock/tasks 4<>newlock/cpus
echo pseudo-locksetup >newlock/mode
refuses EINVAL fd:3 0 pseudo-lock
refuses EINVAL fd:4 2 pseudo-lock
exec 3<&- 4<&-
[ ! -d mon_groups ] || returns EINVAL mkdir newlock/mon_groups/m
refuses EINVAL newlock/schemata "$CACHE:1=7" overlap
refuses EINVAL newlock/schemata "$CACHE:0=$LOCKED" overlap

echo "$CACHE:1=$LOCKED" >newlock/schemata
refuses EINVAL newlock/schemata "$CACHE:1=$LOCKED" pseudo-locked
refuses EINVAL newlock/mode shareable pseudo-locked
accepts newlock/mode 'pseudo-locked\n' pseudo-locked
refuses EINVAL schemata "$CACHE:1=f" pseudo-locked
equal 'unknown measurement' "$(testutil write $MEASURE '4\n' 'x\n')" EINVAL EINVAL

# A cache holds one region.
echo "$CACHE:1=f0" >schemata
mkdir second
echo pseudo-locksetup >second/mode
refuses EINVAL second/schemata "$CACHE:1=4" region
echo "$CACHE:0=$REST" >schemata
accepts second/schemata "$CACHE:0=$LOCKED\\n" "$CACHE:0=$LOCKED"
lists /dev/pseudo_lock 'newlock second'
