#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl top --cgroups gives each service a true row without changing any allocation, and cleans up.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

make_cgroup /t.slice /t.slice/a.service /t.slice/a.service/inner /t.slice/b.service /t.slice/c.scope \
	/f.slice /f.slice/idle.service /f.slice/z.service /t.slice/short.service
mount_resctrl
mkdir db mon_groups/theirs
start_in /t.slice/a.service/inner
start_in /t.slice/b.service
placed=$pid
echo $placed >db/tasks
start_in /t.slice/c.scope
for thread in /proc/"$pid"/task/*; do
	echo "${thread##*/}" >mon_groups/theirs/tasks
done
counted=$(sort -n mon_groups/theirs/tasks)
succeeds set fence --l3 25%
for service in idle z; do
	start_in /f.slice/$service.service
	rust_driver || succeeds set fence --pid "$pid"
done
! rust_driver || succeeds set fence --cgroup /f.slice
before=$(settings)

start_top --cgroups
eventually has_row a.service /
has_row b.service /db || fail "the thread in db is not watched there"
has_row b.service / || fail "its sibling is not watched in the root"
has_row c.scope /mon_groups/theirs || fail "another's monitor group is not shown"
members db $placed
shows mon_groups/theirs/tasks "$counted"

# With nothing to change, it does not ask for the exclusive lock.
next_sample
{
	flock -s 9
	next_sample
	next_sample
} 9<$ROOT
no_line notes "$(tail -n 3 "$WORK/json")" 'locked the mount'

# What a later member of a service does is that service's, inside a fence too.
as_member() {
	job "$1" sh -ec "$2; until grep -qsx \$\$ mon_groups/resctrl-top.*/tasks fence/mon_groups/*/tasks; do sleep 0.1; done
		sleep 1; rdtemu add bytes=0; sleep 1; rdtemu add bytes=$3; rdtemu occupancy bytes=$NINE_MIB"
}
as_member /t.slice/a.service true $NINE_MIB
as_member /f.slice/z.service "[ -e info/cgroups ] || echo 0 >fence/tasks" $((2 * NINE_MIB))
# A job that is too short to be seen has a row on the module, and is part of the rest on the C driver.
rdtemu add bytes=0
next_sample
testutil born /sys/fs/cgroup/t.slice/short.service rdtemu add bytes=$((4 * NINE_MIB))
next_sample
has_row a.service / "\"occupancy_bytes\":$NINE_MIB" || fail "no occupancy in $(last_rows)"
mentions 'the fence of z.service' "$(last_rows)" '"service":"z.service","fence":"L3=25%"'
stop $top
equal 'traffic of a, z, its idle neighbour, and all rows' \
	"$(moved '"a.service"') $(moved '"z.service"') $(moved '"idle.service"') $(moved .)" '9 18 0 63'
! rust_driver || equal 'traffic of the short job' "$(moved '"short.service"')" 36
no_line 'a fenced service' "$(json_rows <"$WORK/json" | grep '"z.service"')" '"group":"/",.*"total_bytes_per_second":[1-9]'
equal 'state after top' "$(settings)" "$before"
members db $placed

# A watcher that is killed hides no fence that is set later, and the next command clears up after it.
start_top --cgroups
no_line 'what save keeps' "$(resctrl save 2>&1)" resctrl-top
kill -9 $top
wait $top 2>/dev/null || true
if rust_driver; then
	echo cgroup:/t.slice/a.service >db/tasks
	is_member db "$(head -n 1 /sys/fs/cgroup/t.slice/a.service/inner/cgroup.procs)"
	echo -cgroup:/t.slice/a.service >db/tasks
fi
succeeds top --count 1 --interval 0.05
equal 'state after the next top' "$(settings)" "$before"

! said=$(testutil as 1000 resctrl top --cgroups --count 1 2>&1) || fail "a user made monitor groups"
says 'as root'

# Threads that pass through a bound cgroup while it samples do not stay in that group.
if rust_driver; then
	INTERVAL=0.05 start_top --cgroups
	start_in /t.slice/a.service
	for _ in $(seq 40); do
		echo "$pid" >/sys/fs/cgroup/f.slice/z.service/cgroup.procs
		sleep 0.02
		echo "$pid" >/sys/fs/cgroup/t.slice/a.service/cgroup.procs
	done
	echo "$pid" >/sys/fs/cgroup/f.slice/z.service/cgroup.procs
	stop $top
	echo -cgroup:/f.slice >fence/tasks
	members fence
fi

# What mounts only to watch leaves the choice of options to the next.
unmount_resctrl
for words in 'top --cgroups --count 1 --interval 0.05' 'run --l3 50% -- true'; do
	# shellcheck disable=SC2086 # several words
	succeeds $words
	says "unmounted $ROOT again"
	! grep -q ' resctrl ' /proc/mounts || fail "$words left its mount"
done
