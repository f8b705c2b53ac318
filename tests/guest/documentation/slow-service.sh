#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The steps in Documentation/slow-service.md find a noisy service, fence it in, and keep the fence.
# The page's own output shows that top names the backup first. The emulator shows the rest.
#
# machines: icelake
# drivers: rust in-tree
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"
. "${0%/*}/../lib/documentation.sh"

PAGE=slow-service.md
# Both CPUs use L3 cache 1.
DB_CPU=2
BACKUP_CPU=3
WAY_BYTES=4718592

# start_service NAME CPU: the service keeps that CPU busy, so the CPU's traffic is the service's.
start_service() {
	start taskset -c "$2" testutil spin
	migrate "$pid" "/system.slice/$1.service"
}

# while_busy COMMAND...: the services are frozen at other times, since they would slow the host.
while_busy() {
	echo 0 >$CGROUPS/system.slice/cgroup.freeze
	"$@"
	echo 1 >$CGROUPS/system.slice/cgroup.freeze
}

# occupy CPU WAYS: gives that CPU's service a part of the cache, once it has an RMID of its own.
occupy() {
	while [ "$(field rmid "$(rdtemu assoc cpu="$1")")" = 0 ]; do sleep 0.3; done
	rdtemu occupancy cpu="$1" bytes=$(($2 * WAY_BYTES))
}

# run_top HEADING WAYS: runs that section while the backup fills WAYS, and the database the rest.
run_top() {
	{ occupy $DB_CPU $((12 - $2)) && occupy $BACKUP_CPU "$2"; } &
	run_examples $PAGE "$1"
	kill $! 2>/dev/null || true
}

# true_mbps RMID: the traffic of the next half second, by the emulator's own count and clock.
true_mbps() {
	local before after bytes microseconds
	before=$(rdtemu truth domain=1 rmid="$1")
	sleep 0.5
	after=$(rdtemu truth domain=1 rmid="$1")
	bytes=$(($(field total "$after") - $(field total "$before")))
	microseconds=$((($(field time_ns "$after") - $(field time_ns "$before")) / 1000))
	echo $((bytes * 1000000 / (microseconds * 1048576)))
}

# Sets $ids. It has to be polled, since a kernel thread may have the backup's CPU for a moment.
backup_has_own_class() {
	ids=$(rdtemu assoc cpu=$BACKUP_CPU)
	[ "$(field closid "$ids")" != 0 ]
}

is_fenced() {
	eventually backup_has_own_class
	equal "the backup's mask" "$(rdtemu get l3_mask 1 "$(field closid "$ids")")" 7
	between "the backup's MiB/s" "$(true_mbps "$(field rmid "$ids")")" 1200 2450
	equal "the database's mask" "$(rdtemu get l3_mask 1 0)" fff
}

is_not_fenced() {
	between "both services' MiB/s" "$(true_mbps 0)" 6500 13200
}

# Does to the groups what a reboot does: all of them go, and the package's unit runs.
reboot_groups() {
	local unit=/src/tools/packaging/command/resctrl-apply.service
	unmount_resctrl
	sh -ec "$(sed -n 's|^ExecStart=/usr/bin/||p' $unit)" >/dev/null 2>&1
}

equal "sections of $PAGE, each of which must run below" "$(grep -c '^## ' "$MANUAL/$PAGE")" 7

# The guest's /etc is read-only.
mount -t tmpfs tmpfs /etc
defer 'umount /etc'
mkdir /etc/resctrl

make_cgroups /system.slice /db.service /backup.service
start_service db $DB_CPU
start_service backup $BACKUP_CPU
echo 1 >$CGROUPS/system.slice/cgroup.freeze
rdtemu traffic cpu=$DB_CPU id=0 mbps=1000
rdtemu traffic cpu=$BACKUP_CPU id=1 mbps=9000
rdtemu traffic cpu=$BACKUP_CPU id=2 mbps=3000 kind=remote

run_examples $PAGE '1. Check the machine'
while_busy run_top '2. Find the noisy neighbour' 10
if rust_driver; then
	run_examples $PAGE '3. Fence it in'
else
	run_examples $PAGE "On the kernel's C driver"
fi
while_busy run_top '4. See that it worked' 3
while_busy is_fenced

if rust_driver; then
	run_examples $PAGE '5. Keep it across reboots'
	reboot_groups
	while_busy is_fenced
fi

run_examples $PAGE '6. Undo it'
reboot_groups
absent $ROOT/batch
while_busy is_not_fenced
