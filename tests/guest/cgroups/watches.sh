#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A watch counts a cgroup's threads in a monitor group, and never changes their control group.
#
# machines: icelake genoa
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"
. "${0%/*}/../lib/monitoring.sh"

watch() { printf 'watch:%s\n' "$1" >"$2/tasks"; }

make_cgroups /w /a /a/inner /b
mount_resctrl
for group in db mon_groups/slice mon_groups/a mon_groups/job mon_groups/theirs db/mon_groups/a; do
	make_group $group
done
start_sleeper
migrate "$pid" /w/a/inner

# The deepest watch of the thread's own control group wins.
watch /w/a db/mon_groups/a
is_in . "$pid"
watch /w mon_groups/slice
is_in mon_groups/slice "$pid"
watch /w/a mon_groups/a
is_in mon_groups/a "$pid"
migrate "$pid" /w/b
is_in mon_groups/slice "$pid"
migrate "$pid" /
is_in . "$pid"
migrate "$pid" /w/a
equal 'RMID of a child' "$(testutil born $CGROUPS/w/a/inner rdtemu rmid)" "$(rmid_of mon_groups/a)"
equal 'the list' "$(sort info/L3_MON/watches)" '/w /mon_groups/slice present' \
	'/w/a /db/mon_groups/a present' '/w/a /mon_groups/a present'
shows info/cgroups ''

# A fence that is set later, at a shallower path or by id, takes effect. Its end does too.
bind /w db
is_in db/mon_groups/a "$pid"
equal 'a new process' "$(in_cgroup /w/a rdtemu closid)" 1
unbind /w db
is_in mon_groups/a "$pid"
echo "$pid" >db/tasks
is_in db/mon_groups/a "$pid"
bind /w .
echo "$pid" >db/tasks
rmdir db/mon_groups/a
is_in db "$pid"
rmdir db
is_in mon_groups/a "$pid"
unbind /w .

# Another monitor group keeps its threads.
echo "$pid" >mon_groups/theirs/tasks
watch /w/a mon_groups/a
echo "watch-tgid:$pid" >mon_groups/job/tasks
is_in mon_groups/theirs "$pid"
rmdir mon_groups/theirs
is_in mon_groups/a "$pid"

# The watch of a process covers its children, and ends when it changes cgroup or control group.
make_group db
echo "watch-tgid:$pid" >mon_groups/job/tasks
watch /w/a mon_groups/a
is_in mon_groups/job "$pid"
migrate "$pid" /w/a/inner
is_in mon_groups/a "$pid"
echo "watch-tgid:$pid" >mon_groups/job/tasks
bind /w db
is_in db "$pid"
unbind /w db
is_in mon_groups/a "$pid"
equal 'children of a watched process' \
	"$(in_cgroup /w/a sh -c "echo watch-tgid:0 >mon_groups/job/tasks; rdtemu rmid; testutil born $CGROUPS/w/b rdtemu rmid")" \
	"$(rmid_of mon_groups/job)" "$(rmid_of mon_groups/slice)"
echo "watch-tgid:$pid" >mon_groups/job/tasks
rmdir mon_groups/job
is_in mon_groups/a "$pid"

refuses EINVAL db/tasks watch:/w 'only a monitor group'
refuses ENOENT mon_groups/a/tasks -watch:/w 'does not watch'
refuses EINVAL mon_groups/a/tasks 'watch:/w/b\ncgroup:/w' 'apart from the watches'
refuses EINVAL mon_groups/a/tasks watch:/w/../b "'/w/../b'"
refuses ESRCH mon_groups/a/tasks 'watch:/w/b\nwatch-tgid:4000000' 'no task'
chmod 666 mon_groups/a/tasks
equal 'a user' "$(testutil as 1000 testutil write mon_groups/a/tasks 'watch:/w/b\n')" EPERM
returns EPERM rename mon_groups/a db/mon_groups/a
explains 'has had a watch'
shows info/L3_MON/watches '/w /mon_groups/slice present' '/w/a /mon_groups/a present'

# The bytes of a group that has watched stay in its parent's count.
make_group db/mon_groups/a
watch /w/a db/mon_groups/a
transfer db/mon_groups/a 2 5
counts db 1 mbm_total_bytes 5
rmdir db/mon_groups/a
counts db 1 mbm_total_bytes 5
transfer db 2 2
prime db/mon_data/mon_L3_01/mbm_total_bytes
counts db 1 mbm_local_bytes 7
mentions snapshot "$(cat info/L3_MON/snapshot)" "^/db 1 0 $((7 * UNIT)) $((7 * UNIT))\$"

echo -watch:/w/a >mon_groups/a/tasks
is_in mon_groups/slice "$pid"
rdtemu occupancy domain=0 rmid="$(rmid_of mon_groups/a)" bytes=9437184
rmdir mon_groups/a
eventually grep -qx 1 info/L3_MON/rmids_in_limbo
rdtemu reset
eventually grep -qx 0 info/L3_MON/rmids_in_limbo

# A limit in MBps counts only its own RMIDs, so there a watch leaves a thread to the group of its CPU.
unmount_resctrl
mount_resctrl mba_MBps
shows info/L3_MON/watches ''
make_group limited
make_group mon_groups/a
echo 3 >limited/cpus_list
watch /w/a mon_groups/a
equal 'RMID on its own CPU' "$(in_cgroup /w/a taskset -c 2 rdtemu rmid)" "$(rmid_of mon_groups/a)"
equal 'RMID on a limited CPU' "$(in_cgroup /w/a taskset -c 3 rdtemu rmid)" "$(rmid_of limited)"
