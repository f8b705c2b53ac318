#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl set and remove turn shares and limits into schemata, and refuse what cannot be had.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

succeeds set db --l3 25%
says "mounted $ROOT" '/db: create'
cd $ROOT
allocated db L3 "$(by_vendor 7 f)"
succeeds set db --l3 25%
says '^Nothing to change'

# A second group gets other ways, and is told what its size became.
succeeds set web --l3 5MiB --cpus 2-3
says "5 MiB is rounded to $(by_vendor '2 ways, 9 MiB' '3 ways, 6 MiB')"
allocated web L3 "$(by_vendor 18 70)"
shows web/cpus_list 2-3
succeeds set $ROOT/web/ --l3 0xf0
allocated web L3 f0
succeeds set web/mon_groups/m --cpus 3
succeeds set web --cpus 1,3
shows web/mon_groups/m/cpus_list 3
shows cpus_list 0,2

if amd; then
	succeeds set db --mb 2.1GB/s
	says 'rounded to 2 GB/s'
	allocated db MB 16
	declines 'AMD limits bandwidth as a rate' set db --mb 50%
	declines 'from 0.125 GB/s' set db --mb 1MB/s
else
	succeeds set db --mb 45%
	says '45% is rounded to 50%'
	allocated db MB 50
	declines 'mba_MBps' set db --mb 2GB/s
	declines 'non-consecutive' set db --l3 0x5
fi
succeeds set db --mb 100%
allocated db MB "$(by_vendor 100 2048)"

declines 'such as 25%' set new --l3 8
declines 'has only' set new --l3 1GiB
declines 'cannot allocate L2' set new --l2 50%
declines 'mba_system' set new --mb-system 9GB/s
declines 'online CPUs are 0-3' set new --cpus 9
declines 'for itself' set info
declines 'is no group' set ../x
declines "parent's allocation" set web/mon_groups/m --l3 25%
declines 'no group /nothing' remove nothing
declines 'cannot be removed' remove /
succeeds set new --l3 50% --dry-run
says '/new: create'
absent new
! said=$(testutil as 1000 resctrl set new 2>&1) || fail "a user made a group"
says 'as root'

# Exclusive ways come from the groups that have them, but only when asked for.
declines 'must give up ways: /$' set db --exclusive
succeeds set db --exclusive --take
shows db/mode exclusive
allocated db L3 "$(by_vendor 7 f)"
allocated . L3 "$(by_vendor ff8 fff0)"
declines '/db is exclusive' set web --l3 0x3
declines 'must give up ways: /, /web$' set db --l3 50%
succeeds set db --l3 50% --exclusive --take
shows db/mode exclusive
succeeds set db --l3 50% --exclusive
says '^Nothing to change'
succeeds set db --shareable
shows db/mode shareable

succeeds remove web
absent web
shows cpus_list 0-3

if ! amd; then
	unmount_resctrl
	succeeds set db --mb 2GB/s
	says 'with mba_MBps' 'rounded to 1907 MiB/s'
	allocated db MB 1907
	if [ -e $ROOT/db/mba_MBps_event ]; then
		shows $ROOT/db/mba_MBps_event mbm_total_bytes
	else
		says 'counts only traffic to local memory'
	fi
	declines 'as a rate' set db --mb 50%
fi
