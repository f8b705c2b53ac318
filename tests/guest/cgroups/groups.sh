#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Bindings follow a monitor group in a rename, and end with their group.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"

mount_resctrl debug
mkdir a b outer a/mon_groups/m
make_cgroups /t /m /free
start_sleeper
migrate "$pid" /t/m

bind /t/m a/mon_groups/m
is_in a/mon_groups/m "$pid"
equal CLOSID "$(in_cgroup /t/m rdtemu closid)" "$(cat a/ctrl_hw_id)"
equal RMID "$(in_cgroup /t/m rdtemu rmid)" "$(cat a/mon_groups/m/mon_hw_id)"

mv a/mon_groups/m 'b/mon_groups/new name'
shows info/cgroups '/t/m /b/mon_groups/new\040name present'
equal 'CLOSID after the rename' "$(in_cgroup /t/m rdtemu closid)" "$(cat b/ctrl_hw_id)"

# With no other binding the thread goes to the parent, and is then nobody's to take away.
rmdir 'b/mon_groups/new name'
shows info/cgroups
is_in b "$pid"
migrate "$pid" /t/free
is_in b "$pid"

# Otherwise it goes where they say, whether a binding placed it or not.
bind /t outer
make_group a/mon_groups/m
bind /t/free a
bind /t/m a/mon_groups/m
bound=$pid
start_sleeper
migrate "$pid" /t
echo "$pid" >a/tasks
rmdir a
shows info/cgroups '/t /outer present'
members outer "$bound" "$pid"
rmdir outer
shows info/cgroups
is_in . "$pid"

make_group mon_groups/r
bind /t mon_groups/r
shows info/cgroups '/t /mon_groups/r present'
members mon_groups/r "$bound" "$pid"

# A monitor group of the root refuses a thread of another control group, and says how it got there.
make_group fence
bind /t/free fence
refuses_binding EINVAL mon_groups/r "$bound" "group, 'fence'" "binding of cgroup '/t/free'"
echo "$pid" >fence/tasks
refuses_binding EINVAL mon_groups/r "$pid" "group, 'fence'; move it"
