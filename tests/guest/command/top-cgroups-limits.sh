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

groups_are() { [ "$(scratch_groups | wc -l)" = "$1" ]; }

mount_resctrl mba_MBps
for number in $(seq 16); do
	make_cgroup "/$number.service"
	start_in "/$number.service"
	taskset -ap f "$pid" >/dev/null
done
taskset -ap 1 "$pid" >/dev/null

# It also outlives a hang-up that it was told to ignore.
nohup resctrl top --cgroups --interval 0.3 >/dev/null 2>"$WORK/notes" &
top=$!
eventually grep -q 'too few bandwidth counters' "$WORK/notes"
kill -HUP $top
groups_are 16
succeeds set batch --cpus 2-3
shows batch/mbm_L3_assignments 'mbm_total_bytes:0=e;1=e' 'mbm_local_bytes:0=e;1=e'

# Only the last service cannot run on those CPUs.
succeeds set batch --mb 1GB/s
eventually grep -q 'bandwidth limit, and not shown: 15 cgroups' "$WORK/notes"
groups_are 1
stop $top
said=$(taskset 4 resctrl run -- true 2>&1)
says 'will not count against the bandwidth limit'

# A member without counters would blind the controller, so under a limit there is none.
succeeds remove batch
resctrl top --cgroups --interval 0.3 >/dev/null 2>"$WORK/notes" &
top=$!
eventually groups_are 16
succeeds set / --mb 1GB/s
eventually grep -q 'limit needs a bandwidth counter.* 5 cgroups' "$WORK/notes"
groups_are 11
no_line 'a group under the limit without a counter' "$(cat mon_groups/*/mbm_L3_assignments)" '_;'
declines 'needs a bandwidth counter' run -- true
stop $top

# A bound service without a counter does not read as idle beside a monitor group that has one.
succeeds set db --cgroup /1.service
mkdir db/mon_groups/other
echo 'mbm_total_bytes:*=_' >db/mbm_L3_assignments
succeeds top --cgroups --count 1 --interval 0.05
says 'Unassigned .*/1\.service'
