# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Plays a server on which a container turns into a hog and is fenced, and prints all that `top` sends to
# its terminal. The units and the container are real. The emulator makes their traffic and occupancy.

exec 3>&1 >&2
export PACKAGES=
# shellcheck source=tests/package/journeys/node.sh
. /run/vm/src/tests/package/journeys/node.sh
set +x

# load NAME NUMBER OCCUPANCY LOCAL REMOTE: in MiB, and in MiB/s. Each round gives the sources the ids
# that the workload then has.
load() {
	does "$1" "rdtemu occupancy bytes=$(($3 << 20))
		rdtemu traffic id=$((2 * $2)) mbps=$4 noise=20
		rdtemu traffic id=$((2 * $2 + 1)) mbps=$5 noise=20 kind=remote"
}

insmod /run/vm/src/build/resctrl_rs.ko takeover=1
install /run/vm/src/build/bin/resctrl /usr/bin
add_service nginx postgresql backup
make_image
run_container transcoder
mount -t resctrl -o mba_MBps resctrl /sys/fs/resctrl

(
	# Occupancy that came before the counters of top would stay in the rest.
	within 60 grep -qr . /sys/fs/resctrl/mon_groups --include tasks
	sleep 3
	load nginx 1 3 420 30
	load postgresql 2 31 1900 120
	load backup 3 2 160 10
	load transcoder 4 1 40 5
	sleep 16
	load postgresql 2 9 3400 160
	load transcoder 4 38 9800 3100
	sleep 8
	resctrl set batch --l3 25% --mb 4GB/s --service transcoder
	load transcoder 4 13 9800 3100
	load postgresql 2 30 2000 120
) &
mkfifo /tmp/keys
SHELL=/bin/sh TERM=xterm LC_ALL=C.UTF-8 \
	script -qec 'stty rows 9 cols 132; resctrl top --cgroups --interval 2 --count 21' /dev/null <>/tmp/keys >&3
wait $!
has_ways transcoder 7
