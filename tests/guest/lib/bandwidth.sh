# SPDX-License-Identifier: GPL-2.0
#
# Mounts for the MBps controller, and makes the group p0, which has CLOSID 1. Its load runs in
# domain 1. A test may first set OPTIONS to other mount options.

# shellcheck source=monitoring.sh
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl "${OPTIONS:-mba_MBps}"
mkdir p0
RMID=$(rmid_of p0)

# load MBPS [KEY=VALUE...]: what the group would transfer unthrottled. Options are rdtemu's.
load() {
	local mbps="$1"
	shift
	rdtemu traffic domain=1 closid=1 rmid="$RMID" mbps="$mbps" "$@"
	case "$*" in *on=*) BURSTY=1 ;; *) BURSTY=0 ;; esac
	LOAD_STARTED=$(moved)
	LOAD_STARTED=${LOAD_STARTED% *}
}

limit() {
	echo "MB:1=$1" >p0/schemata
}

# delay_within LOW HIGH: Intel's throttle register, from 0 (open) to 90, is in this range.
delay_within() {
	local delay
	delay=$(rdtemu get mba 1 1)
	[ "$delay" -ge "$1" ] && [ "$delay" -le "$2" ]
}

# Prints the emulator's time in microseconds, and the group's true KiB in the domains $WATCHED.
moved() {
	local domain truth kib=0
	for domain in ${WATCHED:-1}; do
		truth=$(rdtemu truth domain="$domain" rmid="$RMID")
		kib=$((kib + $(field total "$truth") / 1024))
	done
	echo $(($(field time_ns "$truth") / 1000)) $kib
}

# next_window: waits for the end of the next half second of the emulator's clock. Sets $mbps to the
# true rate since the reading in $last, $micros to that time, and $samples to the counter reads in it.
# Windows end 100 ms into each half second of the load, so none cuts a burst of `on=100 off=400`.
next_window() {
	local before="$last" reads_before="$reads"
	usleep $((500000 - (${last% *} - LOAD_STARTED + 400000) % 500000))
	last=$(moved)
	reads=$(rdtemu reads msr=0xc8e)
	micros=$((${last% *} - ${before% *})) samples=$((reads - reads_before))
	mbps=$(((${last#* } - ${before#* }) * 1000000 / 1024 / micros))
}

# settles_at LOW HIGH: the true rate is within these MiB/s for four windows, with no miss between.
# While it settles, it may be too high for 2 s, and too low for 2 s. Bursts may be too low for 6 s,
# since their highest floor is remembered for 5. A miss is not counted if a busy host explains it: if the
# worker took under half of its 41 samples, or if the load has bursts and the window's length is off by 5%.
settles_at() {
	local last reads=0 mbps micros samples good=0 high=0 low=0 rates='' deadline
	last=$(moved)
	deadline=$((${last% *} + 90000000))
	next_window
	while [ $good -lt 4 ]; do
		next_window
		rates="$rates $mbps"
		if [ "$mbps" -ge "$1" ] && [ "$mbps" -le "$2" ]; then
			good=$((good + 1))
		elif [ $((samples < 20 || BURSTY && (micros < 475000 || micros > 525000))) = 0 ]; then
			good=0 high=$((high + (mbps > $2))) low=$((low + (mbps < $1)))
		fi
		if [ $high -gt 4 ] || [ $low -gt $((4 + 8 * BURSTY)) ] || [ "${last% *}" -gt $deadline ]; then
			fail "the rate does not settle at $1 to $2 MiB/s:$rates"
		fi
	done
	echo "MiB/s in each half second:$rates" >&2
}
