#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What `make demo` runs in the guest.

set -eu
exec 2>&1

heading() {
	printf '\n=== %s\n' "$1"
}

# Prints a command as if it were typed, and runs it.
show() {
	echo "# $1"
	eval "$1"
}

CGROUPS=/sys/fs/cgroup/system.slice

# in_service NAME CPU COMMAND...: becomes COMMAND, in the cgroup of that service.
in_service() {
	echo 0 >"$CGROUPS/$1.service/cgroup.procs"
	shift
	exec taskset -c "$@"
}

# The database on CPU 2 reads its 1 MiB, the backup on CPU 3 sweeps 6 MiB through the cache that
# they share, and the database reads again under a counter of L3 misses. Sets $misses.
compete() {
	misses=$(in_service db 2 testutil misses 0x412e - 1048576 sh -ec "
		echo 0 >$CGROUPS/backup.service/cgroup.procs
		taskset -c 3 testutil touch 6291456")
	# The count includes a few misses of the measuring itself.
	misses=$((misses > 100 ? 100 : misses))
	echo "  $misses% of the database's reads miss the cache"
}

# follow TEXT: prints the decisions of protect, without their times, until one has TEXT.
follow() {
	# shellcheck disable=SC3045 # BusyBox has it
	while read -r -t 150 _ decision <&4; do
		echo "$decision"
		case $decision in *"$1"*) return ;; esac
	done
	echo "protect has not said: $1"
	exit 1
}

heading 'The Rust module provides resctrl, on two emulated sockets'
show 'grep resctrl /proc/modules | cut -d" " -f1,2'
show 'mount -t resctrl resctrl /sys/fs/resctrl && cd /sys/fs/resctrl'

heading 'A database on socket 1 is slow'
mkdir -p $CGROUPS/db.service $CGROUPS/backup.service
rdtemu cache on
compete
shared=$misses

heading 'Who fills its 3 MiB cache?'
in_service db 2 testutil touch 262144 1000000 &
services=$!
in_service backup 3 testutil touch 6291456 1000000 &
services="$services $!"
until [ "$(cat $CGROUPS/*/cgroup.procs | wc -l)" = 2 ]; do sleep 0.1; done
show 'resctrl top --cgroups --batch --count 1 --interval 3 | tee /tmp/top'
# shellcheck disable=SC2086 # two ids
kill $services
wait
rdtemu cache off
sed -n 2p /tmp/top | grep -q backup.service || { echo 'top did not find the backup.'; exit 1; }

heading 'Fence the backup in, and give the database ways of its own'
show 'resctrl set db --l3 2MiB --exclusive --take --service db.service'
show 'resctrl set backup --l3 15% --mb 20% --service backup.service'
rdtemu cache on
compete
rdtemu cache off
[ "$misses" -lt "$((shared / 2))" ] || { echo 'Partitioning did not protect the database.'; exit 1; }

heading 'The group follows the cgroup: whatever starts there later lands in it, with its children'
show "sh -c 'echo 0 >$CGROUPS/backup.service/cgroup.procs; sleep 600 & sleep 600 &' >/dev/null"
show "xargs <$CGROUPS/backup.service/cgroup.procs; xargs <backup/tasks"
[ "$(wc -l <backup/tasks)" = 2 ] || { echo 'The children are not in the group.'; exit 1; }
show 'LC_ALL=C.UTF-8 resctrl status'
xargs kill <backup/tasks

heading 'Keep it. As /etc/resctrl/config.yaml, this file is applied at each boot'
show 'resctrl save | tee /tmp/config.yaml'
show 'cd / && umount /sys/fs/resctrl && resctrl apply /tmp/config.yaml >/dev/null'
resctrl save | cmp - /tmp/config.yaml
show 'cd /sys/fs/resctrl && cat info/cgroups'

heading 'Underneath it is the usual filesystem, and a refused write says why'
show 'echo L3:0=f7 2>/dev/null >backup/schemata || cat info/last_cmd_status'
rmdir db backup

heading "Debian's pqos and rdtset work unchanged; rdtemu shows what the processor sees"
mkdir -p /run/lock /var/lock
show 'pqos -I -e llc:1=0x0f0 -a core:1=1 | grep -v -e NOTE -e "^ "'
show 'taskset -c 1 rdtemu assoc'
show 'rdtset -I -t "l3=0x300;cpu=3" -c 3 rdtemu assoc | grep closid'
show 'rdtemu dump | grep ^l3_mask'

heading 'Or name only the service that matters. An experiment finds who slows it'
resctrl reset --all >/dev/null
echo +pids >/sys/fs/cgroup/cgroup.subtree_control
in_service db 2 testutil touch 1572864 100000000 &
services=$!
in_service backup 3 testutil touch 6291456 100000000 &
backup=$!
taskset -p 1 $$ >/dev/null
rdtemu cache on
show 'resctrl blame --service db | tee /tmp/blame'
sed -n 2p /tmp/blame | grep -q ^backup.service || { echo 'blame did not name the backup.'; exit 1; }

heading 'protect fences it as little as will do, and lets go when it ends'
echo '# resctrl protect --service db --slowdown 10% &'
mkfifo /tmp/decisions
resctrl protect --service db --slowdown 10% >/tmp/decisions &
services="$services $!"
exec 4</tmp/decisions
follow 'settles with backup.service'
show "kill $backup # the backup"
follow 'releases backup.service'
rdtemu cache off
# shellcheck disable=SC2086 # several ids
kill $services
wait

printf '\nThe processor is emulated, and so are these figures. For a shell in it: make shell\n'
