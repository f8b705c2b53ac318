#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl run holds a command in a group of its own, reports its use, and leaves nothing behind.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

exits() {
	local expected="$1" status=0
	shift
	said=$(resctrl run "$@" 2>&1) || status=$?
	equal "status of run $*" $status "$expected"
	prints_nothing scratch_groups
}

mount_resctrl
# 9 MiB is a whole number of units on both machines.
exits 0 --l3 25% --mb "$(by_vendor 45% 2GB/s)" -- sh -ec '
	rdtemu closid
	rdtemu occupancy bytes=9437184
	rdtemu add bytes=18874368
	rdtemu add bytes=9437184 kind=remote
	cat resctrl-run.*/schemata'
says '^1$' "L3:0=0*$(by_vendor 7 f);" "MB:0= *$(by_vendor 50 16);" ' 9.0 MiB +peak' \
	' 27.0 MiB +total' ' 18.0 MiB +local' ' 9.0 MiB +remote'
rdtemu reset
equal 'standard output' "$(echo in | resctrl run cat 2>/dev/null)" in

# Without an allocation, the command keeps that of its caller.
mkdir db
equal 'class of a plain run' "$(in_group db 0 resctrl run rdtemu closid 2>/dev/null)" 1

# With one, it keeps what no flag names.
printf 'L3:0=30;1=30\n' >db/schemata
said=$(in_group db 0 resctrl run --mb "$(by_vendor 50% 2GB/s)" -- sh -c 'cat resctrl-run.*/schemata' 2>&1)
says 'L3:0=0*30;1=0*30' 'leaves the fence /db'

# With --group the command takes the place of run.
mkdir db/mon_groups/m
start resctrl run --group db/mon_groups/m -- testutil threads 0
shows db/mon_groups/m/tasks "$pid"
shows "/proc/$pid/comm" testutil
kill "$pid"
exits 125 --group nothing -- true
exits 127 --group db -- no-such-program

exits 7 -- sh -c 'exit 7'
exits 137 -- sh -c 'kill -9 $$'
exits 127 --l3 25% -- no-such-program
exits 126 -- /tmp
exits 125 --mb "$(by_vendor 2GB/s 50%)" -- touch "$WORK/ran"
absent "$WORK/ran"

start resctrl run --l3 25% -- sh -c 'trap "exit 9" USR1; echo ready; while sleep 0.1; do :; done' 2>/dev/null
survivor=$pid
start resctrl run --l3 25% -- testutil threads 0
orphan=$(cat resctrl-run."$pid".0/tasks)
kill -9 "$pid"
wait "$pid" 2>/dev/null || true
succeeds run true
shows "resctrl-run.$pid.0/tasks" "$orphan"
kill -9 "$orphan"
eventually test ! -e "/proc/$orphan"
equal 'groups after a kill' "$(scratch_groups | wc -l)" 2
succeeds run true
equal 'groups after the next run' "$(scratch_groups)" "$ROOT/resctrl-run.$survivor.0"

kill -USR1 "$survivor"
status=0
wait "$survivor" || status=$?
equal 'status after a signal' $status 9

# A child that outlives the command stays in the fence.
child=$(resctrl run --l3 25% -- sh -c 'sleep 500 >/dev/null & echo $!' 2>/dev/null)
shows "$(scratch_groups)/tasks" "$child"
kill "$child"
eventually test ! -e "/proc/$child"

start resctrl run -- testutil threads 0 2>/dev/null
kill "$pid"
wait "$pid" || status=$?
equal 'status after SIGTERM' $status 143
prints_nothing scratch_groups

equal 'status with SIGCHLD ignored' "$(/usr/bin/env --ignore-signal=CHLD resctrl run sh -c 'exit 7' 2>/dev/null || echo $?)" 7

# Ctrl-C reaches a command whether or not it has left the terminal's foreground job.
for prefix in '' /usr/bin/timeout\ 600; do
	in_terminal "trap : INT; /usr/bin/env --default-signal resctrl run -- $prefix testutil threads 0; echo status \$?"
	eventually grep -q ready "$WORK/screen"
	printf '\003' >&3
	eventually grep -q 'status 130' "$WORK/screen"
	wait $!
	exec 3>&-
done

# Ctrl-C ends a loop around run. Bash goes on if its child only exits with 130.
in_terminal "trap : INT; /usr/bin/env --default-signal /usr/bin/bash -c 'while :; do resctrl run testutil threads 0; done'; echo status \$?"
eventually grep -q ready "$WORK/screen"
printf '\003' >&3
eventually grep -q 'status 130' "$WORK/screen"
wait $!
exec 3>&-
