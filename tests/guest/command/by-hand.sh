#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What scripts rely on: whole processes move, changes are reported and logged, exit statuses are
# true, and reset undoes only our own work.
#
# machines: icelake
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

succeeds remove db --if-present
succeeds reset
absent $ROOT/info
mount_resctrl
fresh=$(settings)

(cd / && exec busybox syslogd -n -O "$WORK/log") &
defer 'rm -f /dev/log'
eventually test -S /dev/log

# Only the module is sure to catch threads that do nothing but start others.
if [ "$DRIVER" = in-tree ]; then start testutil threads 3; else start testutil breed; fi
SUDO_USER=operator succeeds set db --l3 25% --pid "$pid" --json
says '"changed": true' "\"change\": \"add process $pid "
kill -STOP "$pid"
eventually sh -c "! grep -q '^State:.[^T]' /proc/$pid/task/*/status"
for thread in /proc/"$pid"/task/*; do
	is_member db "${thread##*/}" || fail "thread ${thread##*/} was left behind"
done
eventually grep -Eq 'resctrl\[[0-9]+\]: /db: create; L3 .* \(uid=0 .*user=operator\)' "$WORK/log"
succeeds set db --l3 25% --pid "$pid" --json
says '"changed": false' '"changes": \[\]'
kill -9 "$pid"
declines 'no process 4194305' set other --pid 4194305

# systemd starts a service with SIGPIPE ignored, and a shell does not.
for how in '--group db' '--l3 25%'; do
	for signal in --ignore-signal=PIPE --default-signal=PIPE; do
		# shellcheck disable=SC2086 # a flag and its value
		equal "signals that run $how ignores under $signal" \
			"$(/usr/bin/env $signal resctrl run $how -- grep SigIgn /proc/self/status 2>/dev/null)" \
			"$(/usr/bin/env $signal grep SigIgn /proc/self/status)"
	done
done

# A change that was made is a success, and a problem is a failure, whatever becomes of the output.
resctrl set db --mb 50% >/dev/full 2>/dev/null || fail "a full disk failed a change that was made"
allocated db MB 50
! resctrl set db --mb 60% --dry-run >/dev/full 2>/dev/null || fail "a dry run lost its output unsaid"

mkdir theirs
succeeds set / --l3 50% --mb 50%
succeeds reset
says '^/db: remove' 'kept 1 group .*: /theirs'
allocated . L3 fff
succeeds reset --all
equal 'state after reset' "$(settings)" "$fresh"

unmount_resctrl
mkfifo "$WORK/pipe"
exec 4<>"$WORK/pipe"
exec 5>"$WORK/pipe" 4<&-
! resctrl doctor >&5 || fail "a closed pipe hid a problem"
exec 5>&-
