#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl apply replaces groups whose RMIDs it needs, although their lines stay in the cache.
#
# machines: icelake genoa
# kernels: stock 6.12
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

mount_resctrl debug
threshold=info/L3_MON/max_threshold_occupancy
usual=$(cat $threshold)
defer "echo $usual >$ROOT/$threshold"

# file CLASS MONITOR: these two, and monitor groups that take all the other RMIDs.
file() {
	{
		printf 'partitions:\n  p:\n    classes:\n      %s: {monitors: {%s: }}\n' "$1" "$2"
		printf '      system/default:\n        monitors:\n'
		seq 4 "$(cat info/L3_MON/num_rmids)" | sed 's/.*/          m&:/'
	} >"$WORK/file"
}
fill() {
	rdtemu occupancy domain=0 rmid="$(cat "$1/mon_hw_id")" bytes="$2"
}

file a old
succeeds apply "$WORK/file"
start_sleeper
echo "$pid" >a/tasks
echo "$pid" >a/mon_groups/old/tasks
fill a 300000
fill a/mon_groups/old 300000
rmid=$(cat a/mon_groups/old/mon_hw_id)

file a new
succeeds apply --prune "$WORK/file"
says '^/a/mon_groups/new: goes on with the counts of /a/mon_groups/old'
shows a/mon_groups/new/mon_hw_id "$rmid"
members a "$pid"
members a/mon_groups/new

# Only a higher threshold frees the RMID of a control group. A signal in that wait undoes the change.
file b other
before=$(settings)
(cd / && exec resctrl apply --prune "$WORK/file" >"$WORK/out" 2>&1) &
eventually test ! -e a
kill $!
status=0
wait $! 2>/dev/null || status=$?
equal 'exit status' $status 143
mentions output "$(cat "$WORK/out")" 'a signal ended the wait.* were undone'
equal 'state after SIGTERM' "$(settings)" "$before"
members a "$pid"
shows $threshold "$usual"

succeeds apply --prune "$WORK/file"
says 'max_threshold_occupancy is raised'
shows b/mon_groups/other/mon_hw_id "$rmid"
absent a
shows $threshold "$usual"

if amd; then
	fill b 4000000
	file c other
	declines 'that of /b would stay in limbo' apply --prune --dry-run "$WORK/file"
	fill b 0
fi
