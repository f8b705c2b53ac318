#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl top --cgroups watches services without changing any allocation, and cleans up.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

watched() {
	tail -n 1 "$WORK/json" | grep -qE "\"cgroups\":\\[\"$1\"\\],\"domain\":null,\"group\":\"$2\"${3:-}"
}

make_cgroup /t.slice /t.slice/a.service /t.slice/a.service/inner /t.slice/b.service /t.slice/c.scope
mount_resctrl
mkdir db mon_groups/theirs
start_in /t.slice/a.service/inner
plain=$pid
start_in /t.slice/b.service
placed=$pid
echo $placed >db/tasks
start_in /t.slice/c.scope
for thread in /proc/"$pid"/task/*; do
	echo "${thread##*/}" >mon_groups/theirs/tasks
done
counted=$(sort -n mon_groups/theirs/tasks)
before=$(settings)

resctrl top --cgroups --json --interval 0.2 >"$WORK/json" &
top=$!
eventually watched /t.slice/a.service /
watched /t.slice/b.service /db || fail "the thread in db is not watched there"
watched /t.slice/b.service / || fail "its sibling is not watched in the root"
watched /t.slice/c.scope /mon_groups/theirs || fail "another's monitor group is not shown"
members db $placed
shows mon_groups/theirs/tasks "$counted"

# What a later child of the service does is counted as the service's.
sh -ec "echo 0 >/sys/fs/cgroup/t.slice/a.service/cgroup.procs
	until grep -qx \$\$ mon_groups/resctrl-top.*/tasks; do sleep 0.1; done
	rdtemu occupancy bytes=9437184"
eventually watched /t.slice/a.service / '[^}]*"occupancy_bytes":9437184'

# The group of a service that has ended goes with it.
equal groups "$(scratch_groups | wc -l)" 3
stop $plain
groups_are() { [ "$(scratch_groups | wc -l)" = "$1" ]; }
eventually groups_are 2
no_line 'what save keeps' "$(resctrl save)" resctrl-

stop $top
equal 'state after top' "$(settings)" "$before"
members db $placed

resctrl top --cgroups >/dev/null &
eventually groups_are 2
kill -9 $!
wait $! 2>/dev/null || true
succeeds top --count 1 --interval 0.05
equal 'state after the next top' "$(settings)" "$before"

! said=$(testutil as 1000 resctrl top --cgroups --count 1 2>&1) || fail "a user made monitor groups"
says 'as root'

# A bound service is not blamed for another that shares its group.
if rust_driver; then
	echo cgroup:/t.slice/c.scope >db/tasks
	resctrl top --cgroups --json --interval 0.2 >"$WORK/json" &
	top=$!
	sh -ec "echo 0 >/sys/fs/cgroup/t.slice/b.service/cgroup.procs; echo 0 >db/tasks
		until grep -qsx \$\$ db/mon_groups/resctrl-top.*/tasks; do sleep 0.1; done
		rdtemu occupancy bytes=9437184"
	eventually watched /t.slice/b.service /db '[^}]*"occupancy_bytes":9437184'
	eventually watched /t.slice/c.scope /db '[^}]*"occupancy_bytes":0'
	stop $top
fi

# What mounts only to watch leaves the choice of options to the next.
unmount_resctrl
for words in 'top --cgroups --count 1 --interval 0.05' 'run --l3 50% -- true'; do
	# shellcheck disable=SC2086 # several words
	succeeds $words
	says "unmounted $ROOT again"
	! grep -q ' resctrl ' /proc/mounts || fail "$words left its mount"
done
