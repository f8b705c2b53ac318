# SPDX-License-Identifier: GPL-2.0
#
# A load for the MBps controller: group p0, which has CLOSID 1, in domain 1.

# shellcheck source=monitoring.sh
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl mba_MBps
mkdir p0
RMID=$(rmid_of p0)

# load MBPS [KEY=VALUE...]: what the group would transfer unthrottled. Options are rdtemu's.
load() {
	local mbps="$1"
	shift
	rdtemu traffic domain=1 closid=1 rmid="$RMID" mbps="$mbps" "$@"
}

limit() {
	echo "MB:1=$1" >p0/schemata
}

# delay_within LOW HIGH: the throttle, from 0 (none) to 90.
delay_within() {
	local delay
	delay=$(rdtemu get mba 1 1)
	[ "$delay" -ge "$1" ] && [ "$delay" -le "$2" ]
}

# delivers LOW HIGH: the true MBps over the next two seconds, by the emulator's clock.
delivers() {
	local before after bytes microseconds mbps
	before=$(rdtemu truth domain=1 rmid="$RMID")
	sleep 2
	after=$(rdtemu truth domain=1 rmid="$RMID")
	bytes=$(($(field total "$after") - $(field total "$before")))
	microseconds=$((($(field time_ns "$after") - $(field time_ns "$before")) / 1000))
	mbps=$((bytes * 1000000 / 1048576 / microseconds))
	echo "delivered $mbps MBps" >&2
	[ $mbps -ge "$1" ] && [ $mbps -le "$2" ]
}
