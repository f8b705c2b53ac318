#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl doctor finds what is wrong with a mount, and its commands mend it.
#
# machines: icelake genoa turin
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

# mends PATTERN: the doctor reports that problem, and no longer once its command has run.
mends() {
	! said=$(resctrl doctor) || fail "no problem was found: $said"
	says "^problem .*$1"
	sh -ec "$(echo "$said" | grep -A 1 "^problem .*$1" | sed -n 's/^ *fix: //p')"
	eventually resctrl doctor >/dev/null
}

unshare -m sh -c "mount -t resctrl resctrl $ROOT && exec sleep 300" &
holder=$!
eventually grep -q ' resctrl ' /proc/$holder/mounts
! said=$(resctrl doctor) || fail "no problem was found: $said"
says "^problem .*namespace of process $holder "
mentions 'the advice' "$(sh -ec "$(echo "$said" | sed -n 's/^ *fix: nsenter/nsenter/p')")" '^Driver'
kill $holder
wait $holder || true

mends 'not mounted'
says '^ok .*l3cat'
rust_driver || says 'module is not built'
cd $ROOT
said=$(testutil as 1000 resctrl doctor --json)
says '"healthy": true' 'Only root can check'

# The drivers of Linux 6 do not assign counters, so there Turin is like Genoa.
case $MACHINE:$KERNEL in
genoa:* | turin:6.*)
	mkdir db
	echo MB:0=50 >db/schemata
	succeeds doctor
	says '/db has MB=50.* percentage.* 6.25 GB/s' 'fix: resctrl set /db --mb'
	no_line 'notes on a group that has not run yet' "$said" Unavailable
	# shellcheck disable=SC2046 # one word for each group
	mkdir $(seq 64 | sed 's|^|mon_groups/|')
	succeeds doctor
	no_line 'notes on many groups that have not run' "$said" Unavailable
	;;
turin:*)
	mkdir db
	echo 'mbm_total_bytes:0=_' >db/mbm_L3_assignments
	mends 'Unassigned for /db'
	echo mbm_event >info/L3_MON/mbm_assign_mode
	;;
icelake:*)
	threshold=$(cat info/L3_MON/max_threshold_occupancy)
	defer "echo $threshold >$ROOT/info/L3_MON/max_threshold_occupancy"
	unmount_resctrl
	mount_resctrl "$DEBUG"
	# shellcheck disable=SC2046 # one word for each group
	eventually mkdir -p $(seq 287 | sed 's|^|mon_groups/|')
	! said=$(resctrl doctor) || fail "no problem was found: $said"
	says 'All 288 RMIDs are in use'
	declines '289 RMIDs' set db
	rdtemu occupancy domain=0 rmid="$(mon_hw_id mon_groups/1)" bytes=737280
	rmdir mon_groups/1
	mends limbo
	;;
esac
