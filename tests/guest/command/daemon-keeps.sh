#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl daemon keeps its file in force, follows services, and never undoes an operator.
#
# machines: icelake
# kernels: stock rt 6.12 6.1
# slow: yes
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

file() {
	echo "partitions: {all: {l3Allocation: 100%, classes: {batch: {l3Allocation: $1, services: ['job-*']}}}}" >"$CONFIG"
}
has_ways() {
	grep -qs "L3:0=0*$1;" $ROOT/batch/schemata
}

make_cgroup /job-1.scope /job-2.scope /db.service
start_in /job-1.scope
first=$pid
! said=$(resctrl set batch --l3 50% --for 1h 2>&1) || fail 'a change got a timer that nothing ends'
says 'needs the daemon'
file 25%
start_daemon
allocated batch L3 7
is_member batch $first
declines 'another daemon' daemon
! said=$(testutil as 1000 resctrl daemon --reload 2>&1) || fail "a user had the daemon reload"
says 'only root'

# New members and new services join, and those that leave are let go.
start_in /job-2.scope
eventually is_member batch "$pid"
echo "$pid" >/sys/fs/cgroup/db.service/cgroup.procs
eventually is_member . "$pid"
make_cgroup /job-3.scope
start_in /job-3.scope
eventually is_member batch "$pid"

# What another program removes or changes comes back.
rmdir $ROOT/batch
eventually is_member batch $first 2>/dev/null
echo 'L3:0=f0' >$ROOT/batch/schemata
eventually has_ways 7
logs 'it differed from the file'

# What an operator changes stays until a reload, and shows as drift.
succeeds set batch --l3 0xff
eventually exports 'resctrl_group_drift\{group="/batch"\} [1-9]'
exports 'resctrl_group_held\{group="/batch"\} 1'
has_ways ff
file 50%
kill -HUP "$daemon"
eventually has_ways 3f
eventually exports 'resctrl_group_drift\{group="/batch"\} 0'
succeeds set batch --l3 0x3 --for 3s
has_ways 3
succeeds set brief --l3 25% --service db --for 3s
succeeds status
says 'last change of /brief ends at 20'
eventually has_ways 3f
eventually test ! -e $ROOT/brief

# `apply` of the daemon's file is a reload.
file 0xf
succeeds apply "$CONFIG"
rmdir $ROOT/batch
eventually has_ways f

# A bad file changes nothing, now or at the next start.
echo 'partitions: {all: {l3: 1}}' >"$CONFIG"
declines "line 1: .*no key 'l3'" daemon --reload
exports 'resctrl_config_last_reload_successful 0'
kill -9 "$daemon"
wait "$daemon" 2>/dev/null || true
left=$daemon
rmdir $ROOT/batch
start_daemon
logs 'last good file stays'
eventually is_member batch $first 2>/dev/null
has_ways f
no_line groups "$(ls $ROOT/mon_groups $ROOT/batch/mon_groups)" "daemon.$left\\."

# It backs off from a program that keeps fighting.
until grep -q 'keeps changing /batch' "$WORK/log"; do
	echo 'L3:0=f0' >$ROOT/batch/schemata
	eventually has_ways f
done
echo 'L3:0=f0' >$ROOT/batch/schemata
eventually exports 'resctrl_group_contested\{group="/batch"\} 1'
eventually has_ways f

# On SIGTERM the fences stay, and its own groups go.
kill "$daemon"
wait "$daemon"
groups_are 0
is_member batch $first
absent /run/resctrl/daemon.sock

file 50%
start_daemon --report-only
eventually exports 'resctrl_group_drift\{group="/batch"\} [1-9]'
declines 'needs the daemon' set batch --l3 50% --for 1h
has_ways f
