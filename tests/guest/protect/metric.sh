#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# protect steers by a metric, without a PMU, and leaves alone what is not its own.
# `make test-protect` runs this on the module and on AMD too.
#
# machines: icelake
# drivers: in-tree
# kernels: 6.12
# slow: yes
# timeout: 400

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"
. "${0%/*}/../lib/protect.sh"

make_cgroup /t.slice /t.slice/db.service /t.slice/hog.service /t.slice/dear.service /t.slice/theirs.service
mount_resctrl
start_in /t.slice/db.service
db=$pid
start_hog /t.slice/hog.service
hog=$pid
start_hog /t.slice/dear.service dear
start_hog /t.slice/theirs.service theirs
theirs=$pid
make_latency "$hog"
succeeds set theirs --l3 50% --pid "$theirs"
# No fence may be looser than the default group.
succeeds set / --l3 0xff0
before=$(settings)
goal='--service db --spare dear --floor 15% --mb-floor unlimited --below 450 --interval 0.5'

declines 'no PMU.*With a metric' protect --service db
declines 'did you mean db.service' protect --service bd.service --metric true --below 1
declines 'did you mean dear.service' protect --service db --spare daer.service --metric true --below 1
declines 'no cgroup /absent' blame --cgroup /absent --metric true
declines 'no neighbours' blame --cgroup / --metric true
declines 'no fence to try' blame --service db --metric true --floor 100% --mb-floor unlimited
declines 'has printed .fast., and not one number' blame --service db --metric 'echo fast'
declines 'has printed nothing' protect --service db --metric true --below 1 --dry-run
declines 'below' protect --service db --metric true

# shellcheck disable=SC2086 # several words
succeeds protect $goal --metric "$LATENCY" --dry-run
floor=$(by_vendor '2 of 12' '3 of 16')
says "L3 0: would try $floor ways for hog.service \\([0-9.]+ MiB/s\\), if" \
	'leaves dear.service alone: it is spared' 'leaves theirs.service alone: it is in the group /theirs'
equal 'state after a dry run' "$(settings)" "$before"

# shellcheck disable=SC2086 # several words
start_protect $goal --metric "sh $WORK/mode; $LATENCY"
logs "fences hog.service to $floor ways"
logs 'settles with hog.service at 4 of'
eventually has_ways "$hog" 0 4
allocated "$(basename "$(group_of "$hog")")" L3 f0
equal 'group of the service' "$(group_of "$db")" "$ROOT"
is_member theirs "$theirs" || fail "another's fence has lost its member"

# A process that comes to the neighbour is fenced, and one that leaves it for the service is not.
start_in /t.slice/hog.service
eventually has_ways "$pid" 0 4
echo "$pid" >/sys/fs/cgroup/t.slice/db.service/cgroup.procs
eventually has_ways "$pid" 0 8

succeeds protect --service hog --metric 'echo 0' --below 1 --dry-run
no_line 'what a second protect would try' "$said" 'would try.*db.service'

succeeds reset --dry-run
says 'resctrl-protect.* stays, since it protects a service'

echo "kill -9 \$PPID" >"$WORK/mode"
logs "the metric's command has failed"
echo 'echo slow' >"$WORK/mode"
logs 'has printed .slow.*not one number'
echo 'sleep 86399' >"$WORK/mode"
logs 'has not ended within 5 s'
equal 'ways after bad readings' "$(ways_of "$hog" 0)" 4

kill "$protect"
wait "$protect" || fail "protect has ended with the status $?"
equal 'state after SIGTERM' "$(settings)" "$before"
has_no_sleeper() { ! pgrep -f 'sleep 8639[9]' >/dev/null; }
eventually has_no_sleeper

has_fence() { ! has_no_fence; }
# shellcheck disable=SC2086 # several words
start_protect $goal --metric 'echo 900'
logs 'the hardest fence around hog.service does not help'
eventually has_no_fence
stop "$protect"

# shellcheck disable=SC2086 # several words
start_protect $goal --metric "$LATENCY"
eventually has_fence
kill -9 "$protect"
wait "$protect" 2>/dev/null || true
succeeds set theirs
equal 'state after SIGKILL and another command' "$(settings)" "$before"

while mkdir "full$((count = ${count:-0} + 1))" 2>/dev/null; do :; done
declines 'needs a free class' protect --service db --metric true --below 1
