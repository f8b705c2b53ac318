#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Limits in MBps on AMD: between the ceiling's steps, for the sum of a class, and with CDP.
#
# machines: genoa
# drivers: rust

. "${0%/*}/../lib.sh"
OPTIONS=mba_MBps,cdp
. "${0%/*}/../lib/bandwidth.sh"

shows p0/mba_MBps_event mbm_local_bytes
load 4000
load 2000 id=1
limit 1500
settles_at 1425 1530
# With CDP, class 1 uses register 2, so register 1 stays open.
equal 'register 1' "$(rdtemu get mba 1 1)" 2048

# Remote traffic passes through the same ceiling, but does not count against the limit.
load 6000 id=1 kind=remote
settles_at 3560 3830

limit 4294967295
holds 'mba 1' '2048 2048 2048'
limit 100
unmount_resctrl
holds 'mba 1' '2048 2048 2048'
