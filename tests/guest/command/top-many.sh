#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With too few counters for 300 services, resctrl top still finds the hog within 10 samples.
#
# machines: turin-32
# kernels: stock
# timeout: 600

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

make_cgroup /many.slice
defer 'find /sys/fs/cgroup/many.slice -mindepth 1 -type d -exec rmdir {} +'
defer "echo 1 >/sys/fs/cgroup/many.slice/cgroup.kill; eventually grep -qx 'populated 0' /sys/fs/cgroup/many.slice/cgroup.events"
cd /sys/fs/cgroup/many.slice
seq -w 300 | sed 's/.*/s&.service/' | xargs mkdir
cd /
for service in /sys/fs/cgroup/many.slice/*.service; do
	sleep 600 &
	echo $! >"$service/cgroup.procs"
done >/dev/null &
eventually grep -q . /sys/fs/cgroup/many.slice/s300.service/cgroup.procs
mount_resctrl
start_hog /many.slice/s271.service

resctrl top --cgroups --json --interval 0.5 --count 10 >"$WORK/json"
mentions 'the first row' "$(last_rows | head -n 1)" '"total_bytes_per_second":[1-9].*"service":"s271.service"'
no_line 'the other services' "$(json_rows <"$WORK/json" | grep '"service":"s' | grep -v s271)" \
	-E '"total_bytes_per_second":[1-9][0-9]*,"(remote|service)'
mentions 'a shared counter' "$(cat "$WORK/json")" '"at_most":' 'services take turns'
groups_are 0
