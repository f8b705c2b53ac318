#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Both debugging examples on L2, and what locking is for: the region survives a sweep of the cache.
#
# machines: apollolake
# emulator: pmu=on

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
rdtemu cache on
lock_region
stays_resident 2 0x10d1 1048576
rdtemu cache off
measures_latency
holds 'prefetch 2' 0
