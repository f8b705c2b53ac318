#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# One write moves several tasks. Those before a bad one stay moved.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0 p1
start_sleeper
first=$pid
start_sleeper
echo "$first, $pid" >p0/tasks
members p0 "$first" "$pid"
equal 'a dead task in the list' "$(testutil write p1/tasks "$first,4194305,$pid\\n")" ESRCH
explains 4194305
members p1 "$first"
members p0 "$pid"

refuses EINVAL p1/tasks -5 -5
refuses EINVAL p1/tasks firefox firefox
refuses EINVAL p1/tasks 99999999999 99999999999
printf '0x%x\n' "$pid" >p1/tasks
members p1 "$first" "$pid"
