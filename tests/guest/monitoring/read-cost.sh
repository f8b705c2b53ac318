#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A read never sleeps. It interrupts nobody in its own domain, and one CPU in another.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

READS=100
STRAY_CALLS=$((READS / 4))
# Reads take far longer there, so more else happens meanwhile.
[ "$KERNEL" != debug ] || STRAY_CALLS=$((READS / 2))

all_cross_calls() {
	awk '$1 == "CAL:" { print $2 + $3 + $4 + $5 }' /proc/interrupts
}

# reads_cost FOLDER INTERRUPTS_PER_READ. Other activity adds some interrupts, well under one
# for each read, and now and then a sleep, so one quiet attempt is proof.
reads_cost() {
	local before sleeps calls
	before=$(all_cross_calls)
	sleeps=$(testutil sleeps $READS read "$1/mbm_total_bytes")
	calls=$(($(all_cross_calls) - before))
	echo "$1: $sleeps sleeps, $calls interrupts" >&2
	[ "$sleeps" -eq 0 ] && [ $calls -le $(($2 * READS + STRAY_CALLS)) ]
}

mount_resctrl
mkdir p0 p0/mon_groups/a p0/mon_groups/b
eventually reads_cost p0/mon_data/mon_L3_00 0
# How many counters one interrupt reads is a matter of time, which the benchmark measures.
eventually reads_cost p0/mon_groups/a/mon_data/mon_L3_01 1
# A counter that uses up all of that time is no reason to come back for nothing.
rdtemu latency 100
eventually reads_cost p0/mon_groups/a/mon_data/mon_L3_01 1
