#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The fake on which the library is tested answers as the driver does.
#
# machines: icelake genoa
# drivers: rust
# kernels: stock

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

make_cgroup /fake /fake/a /fake/a/b /fake/e
threads=
for cgroup in /fake /fake/a /fake/a/b /fake/a/b /fake/e; do
	start_in $cgroup
	threads="$threads $pid:$cgroup"
done

# Ice Lake has no CDP.
cdp=$(by_vendor '' cdp,)
seed=0
for options in '' "${cdp}debug" mba_MBps shared_closids,debug "${cdp}mba_system,shared_closids"; do
	seed=$((seed + 1))
	# shellcheck disable=SC2086 # one word for each thread
	resctrl-fake $seed 270 "$options" $threads >>"$WORK/outcomes" || fail "the fake differs with '$options'"
done

# Commands that were all refused, or all accepted, would prove little. The numbers are errnos.
for outcome in 'mkdir 0' 'mkdir 17' 'mkdir 28' 'rmdir 0' 'rmdir 1' 'schemata 0' 'schemata 22' 'mode 0' 'mode 22' \
	'cpus_list 0' 'cpus_list 22' 'tasks 0' 'tasks 2' 'tasks 3' 'tasks 22' 'mba_MBps_event 0' 'window_ms 0' \
	'rename 0' 'rename 1' 'max_threshold_occupancy 0' 'max_threshold_occupancy 22'; do
	grep -qx "$outcome" "$WORK/outcomes" || fail "no command had the outcome '$outcome'"
done
