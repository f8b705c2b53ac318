#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A monitor group takes only tasks of its parent, and gives them back.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0 p1 p0/mon_groups/a p0/mon_groups/b
start_sleeper
refuses EINVAL p0/mon_groups/a/tasks "$pid" "$pid"
echo "$pid" >p0/tasks
echo "$pid" >p0/mon_groups/a/tasks
echo "$pid" >p0/mon_groups/b/tasks
members p0/mon_groups/a
members p0/mon_groups/b "$pid"
members p0 "$pid"

echo "$pid" >p0/tasks
members p0/mon_groups/b
echo "$pid" >p0/mon_groups/b/tasks
rmdir p0/mon_groups/b
members p0 "$pid"

echo "$pid" >p0/mon_groups/a/tasks
echo "$pid" >p1/tasks
members p0/mon_groups/a
members p0
