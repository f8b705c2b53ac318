#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl daemon serves each service's counters and samples, and records them, whatever the mount, the CPUs
# and the disk do.
#
# machines: icelake
# kernels: stock rt
# slow: yes
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"

SERIES='^resctrl_cgroup_memory_bytes_total.cgroup="/hog.service",service="hog.service",'
has_grown() {
	local before="${count:-0}"
	count=$(metric "$SERIES")
	[ "$count" -ge "$before" ] || fail "the count fell from $before to $count"
	[ "$count" -gt "$1" ]
}
grows() {
	has_grown 0 || true
	eventually has_grown "$count"
}

echo 'partitions: {all: {l3Allocation: 100%, classes: {batch: {l3Allocation: 25%, cpus: 3}}}}' >"$CONFIG"
make_cgroup /hog.service /idle.service
start_in /idle.service
start_hog /hog.service
hog=$pid
ip link set lo up
start_daemon --listen 0
port=$(sed -n 's|.*:\([0-9]*\)/metrics|\1|p' "$WORK/log")
grows
said=$(wget -qO- "http://127.0.0.1:$port/metrics")
says '^resctrl_cgroup_llc_occupancy_bytes.cgroup="/idle.service",service="idle.service",domain="1"} 0' \
	'^resctrl_group_threads.group="/batch"} 0' '^resctrl_group_fenced.group="/batch"} 1' '^resctrl_classes '
mentions 'a sample over TCP' "$(wget -qO- "http://127.0.0.1:$port/sample" 2>&1)" 404

# Any user's top asks the daemon, and so takes no RMIDs. Only root can have processes counted.
said=$(testutil as 1000 resctrl top --cgroups --count 1 --interval 1)
mentions 'the first row' "$(echo "$said" | sed -n 2p)" 'hog.service$'
! said=$(testutil as 1000 resctrl top --processes hog --count 1 2>&1) || fail "a user had processes counted"
says 'only root'
succeeds top --processes hog --count 2 --interval 0.5
says " $hog +hog\$"
no_line groups "$(scratch_groups)" resctrl-top

# The count goes on through a fence, a CPU's absence, and a new mount.
succeeds set fence --l3 50% --service hog
grows
defer 'online 2 3'
offline 2 3
grows
online 2 3
eventually grep -qx 3 $ROOT/batch/cpus_list
eventually umount $ROOT 2>/dev/null
logs 'unmounted'
mount -t resctrl resctrl $ROOT
eventually test -d $ROOT/batch
grows

# A full disk stops no fence, and what could not be written is written later.
before_full=$(date +%s)
dd if=/dev/zero of=/var/lib/resctrl/filler bs=64k 2>/dev/null || true
rmdir $ROOT/batch
eventually test -d $ROOT/batch
eventually exports 'resctrl_daemon_recording 0'
while_full=$(date +%s)
rm /var/lib/resctrl/filler
eventually exports 'resctrl_daemon_recording 1'
has_frame() {
	resctrl top --at "@$while_full" --count 2 --json 2>/dev/null >"$WORK/json" && has_samples 2
}
eventually has_frame

# The history outlasts a crash.
stop "$hog"
kill -9 "$daemon"
wait "$daemon" 2>/dev/null || true
succeeds top --at "$(date -d "@$while_full" +%T)"
mentions 'the first row' "$(echo "$said" | grep -A 1 TOTAL)" ' >?[1-9][0-9.]* +/ +/hog.service'
succeeds top --at "-$(($(date +%s) - before_full + 2))s" --count 9 --json
says '"service":"hog.service"' '/batch: remove'
declines 'nothing was recorded at .* nearest' top --at -2h
in_terminal "resctrl top --at @$while_full"
eventually row_shows 3 '^>hog.service'
first=$(LC_ALL=C awk -v show=1 -f /src/tools/dev/demo/terminal.awk "$WORK/screen" | grep -oE 'T[0-9:]{8}')
printf '\033[C' >&3
has_moved() { ! row_shows 1 "$first"; }
eventually has_moved
printf '\033[D' >&3
eventually row_shows 1 "$first"
printf q >&3
wait $!
