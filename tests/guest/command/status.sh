#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl status shows any user every group, whatever it is called and however it vanishes.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

! said=$(resctrl status 2>&1) || fail "status worked without a mount"
says 'mount -t resctrl'

mount_resctrl
succeeds set / --l3 0xff0
succeeds set db --l3 0x3c --cpus 3 --mb "$(by_vendor 50% 2GB/s)"
make_group "$(printf 'a\033[31m\377"b')"
echo 'L3:0=100;1=200' | tee a*/schemata >/dev/null
start_sleeper
echo "$pid" >db/tasks

said=$(testutil as 1000 resctrl status)
says "^Driver +$(if rust_driver; then echo resctrl_rs; else echo in-tree; fi)" \
	"^L3 0-1 +$(by_vendor '12 ways, 54 MiB' '16 ways, 32 MiB')" \
	"^Classes +$(by_vendor '12 of 15' '13 of 16') free" \
	"^/db +\\.+==##\\.\\. +0x3c +$(by_vendor 18 8) MiB" \
	"^/db +1 +shareable +3 +$(by_vendor 50% '2 GB/s per L3( +unlimited)?') +\\? " \
	'^L3 1 +1 +2-3$' \
	'^L3 1 +WAYS' '^/a\\033\[31m\\377"b '
equal 'the text without escape characters' "$(echo "$said" | tr -d '\033\377')" "$said"
said=$(LC_ALL=C.UTF-8 resctrl status)
says '▒▒██··'
said=$(resctrl status --json | tr -d ' \n')
says '"group":"/a\\u001b\[31m\\\\377\\"b"' '"mask":"0x3c","ways":4' '"cpus":\[3\]' \
	'"owner":"set"' '"owner":"other"' '"1":\{"cpus":\[2,3\],"socket":1\}'
succeeds set db --l3 0x30 --domains 1
allocated db L3 '0=3c;1=30'
succeeds status
says '^/db .* set +-$'

# The reader of the pipe has gone before anything is written.
mkfifo "$WORK/pipe"
exec 4<>"$WORK/pipe"
exec 5>"$WORK/pipe" 4<&-
for command in status save export doctor 'top --interval 0.05'; do
	# shellcheck disable=SC2086 # a command may have arguments
	said=$(resctrl $command 2>&1 >&5) || fail "$command failed on a closed pipe"
	[ -z "$said" ] || fail "$command on a closed pipe said '$said'"
done

# It waits for a program that is making changes.
exec 6<$ROOT
flock -x 6
resctrl status >"$WORK/out" 2>&1 6<&- &
eventually grep -qE "waiting for .*process $$ \(.*, user 0\)" "$WORK/out"
mkdir late
exec 6<&-
wait $!
grep -q '^/late ' "$WORK/out" || fail "status did not wait"

(while [ ! -e "$WORK/stop" ]; do
	mkdir gone gone/mon_groups/m mon_groups/m || true
	rmdir gone mon_groups/m || true
done) 2>/dev/null &
taskset -p 2 $! >/dev/null
for _ in 1 2 3 4 5; do
	succeeds status
	succeeds save
	succeeds export
done
succeeds top --count 10 --interval 0.05
touch "$WORK/stop"
wait $!
