#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The times in info/MB/throttling belong to a group: they start at 0 with it, and never fall.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
OPTIONS=mba_system,shared_closids
. "${0%/*}/../lib/bandwidth.sh"

FILE=info/MB/throttling
TITLES='group domain throttled_usec over_limit_usec'
NONE=4294967295

# times_of GROUP: its two times in domain 1.
times_of() {
	sed -n "s|^/$1 1 ||p" $FILE
}

# reaches THROTTLED OVER_LIMIT: the times of p0 are at least these.
reaches() {
	local times
	times=$(times_of p0)
	[ "${times% *}" -ge "$1" ] && [ "${times#* }" -ge "$2" ]
}

at_rest() {
	kept=$(times_of p0)
	await_reads 10 2 3
	[ "$(times_of p0)" = "$kept" ]
}

shows $FILE "$TITLES"
limit 1000
shows $FILE "$TITLES" '/p0 1 0 0'

# The lowest level leaves 400 MiB/s of the first load, and 1,800 of the second.
load 4000
eventually reaches 300000 0
between 'time over a limit that can be held' "$(times_of p0 | cut -d ' ' -f 2)" 0 100000
load 8000 curve=steep
eventually reaches 600000 300000
load 0
eventually at_rest

# Without its limit p0 shares the root's class. A new group then gets the class that p0 had.
limit $NONE
shows $FILE "$TITLES"
make_group 'a b'
echo MB:1=1000 >'a b/schemata'
runs_as 'a b' 0 1
shows $FILE "$TITLES" '/a\040b 1 0 0'
limit 1000
runs_as p0 0 2
equal 'times in another class' "$(times_of p0)" "$kept"
rmdir 'a b'

# A limit on the machine covers every domain, and outlasts hotplug.
echo MB_SYSTEM:0=1000 >p0/schemata
shows $FILE "$TITLES" '/p0 0 0 0' "/p0 1 $kept"
offline 2 3
shows $FILE "$TITLES" '/p0 0 0 0'
online 2 3
shows $FILE "$TITLES" '/p0 0 0 0' "/p0 1 $kept"

unmount_resctrl
mount_resctrl
absent $FILE
