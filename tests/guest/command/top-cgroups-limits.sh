#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl top --cgroups leaves counters for others, and takes no thread out from under a limit.
#
# machines: turin
# drivers: rust
# kernels: stock rt
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

mount_resctrl mba_MBps
for number in $(seq 16); do
	make_cgroup "/$number.service"
	start_in "/$number.service"
done

# It also outlives a hang-up that it was told to ignore.
nohup resctrl top --cgroups --interval 0.3 >/dev/null 2>"$WORK/notes" &
top=$!
eventually grep -q 'too few bandwidth counters' "$WORK/notes"
kill -HUP $top
succeeds set batch --cpus 2-3 --mb 1GB/s
shows batch/mbm_L3_assignments 'mbm_total_bytes:0=e;1=e' 'mbm_local_bytes:0=e;1=e'

# A watched thread that runs on those CPUs is counted against their limit.
equal 'RMID on a limited CPU' "$(job /1.service taskset 4 rdtemu rmid)" "$(taskset 4 rdtemu rmid)"
[ "$(job /1.service rdtemu rmid)" != 0 ] || fail "the service is not watched"
said=$(taskset 4 resctrl run -- true 2>&1)
says 'will not count against the bandwidth limit'

# A member without counters would blind the controller, so there is none.
succeeds remove batch
succeeds set / --mb 1GB/s
no_line 'a group under the limit without a counter' "$(cat mon_groups/*/mbm_L3_assignments)" '_;'
kill -0 $top
stop $top
groups_are 0
