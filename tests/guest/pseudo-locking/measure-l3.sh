#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Both debugging examples on L3, and what locking is for: the region survives a sweep of the cache.
#
# machines: broadwell
# emulator: pmu=on,l3-size=2560,cpuid.f.0.ebx=17,cpuid.f.1.ebx=400,cpuid.f.1.ecx=17

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
rdtemu cache on
lock_region
stays_resident 3 0x412e $((2560 * 1024))
rdtemu cache off
measures_latency
holds 'prefetch 2' 0
