#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl top leaves RMIDs for others, even while those of an earlier top are in limbo.
#
# machines: icelake
# emulator: cpuid.f.0.ebx=3f,cpuid.f.1.ecx=3f
# kernels: stock rt
# slow: yes
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

for number in $(seq 50); do
	make_cgroup "/$number.service"
	(
		sleep 600 &
		echo $! >"/sys/fs/cgroup/$number.service/cgroup.procs"
	)
done
mount_resctrl debug
start_top --cgroups
eventually groups_are 50
for group in mon_groups/*; do
	rdtemu occupancy domain=0 rmid="$(cat "$group/mon_hw_id")" bytes=$NINE_MIB
done
stop $top

start_top --cgroups
next_sample
mentions notes "$(cat "$WORK/json")" 'too many RMIDs are in limbo'
for number in $(seq 7); do
	make_group "mon_groups/other$number"
done
succeeds status
if rust_driver; then says '^RMIDs +[0-9] of 64 free; 50 in limbo; [0-9] count services'; else says 'does not tell .* limbo'; fi
stop $top
