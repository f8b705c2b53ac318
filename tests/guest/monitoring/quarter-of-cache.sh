#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A task that sweeps memory while confined to a quarter of the cache occupies about a quarter.
#
# machines: broadwell
# emulator: pmu=on,l3-size=2560,cpuid.f.0.ebx=17,cpuid.f.1.ebx=400,cpuid.f.1.ecx=17

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

cache=$((2560 * 1024))
mount_resctrl
make_group quarter
echo 'L3:1=fffe0' >schemata
echo 'L3:1=1f' >quarter/schemata

rdtemu cache on
in_group quarter 2 testutil touch $((2 * cache))
between 'percent of the cache' $(($(cat quarter/mon_data/mon_L3_01/llc_occupancy) * 100 / cache)) 22 25
between 'traffic, in cache sizes' $(($(cat quarter/mon_data/mon_L3_01/mbm_total_bytes) / cache)) 2 20
