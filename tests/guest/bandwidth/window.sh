#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Bursts that fit the limit over a second get through, unless info/MB/window_ms is shorter.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/bandwidth.sh"

shows info/MB/window_ms 1000
for ms in 0 99 1001; do
	refuses EINVAL info/MB/window_ms $ms '100 to 1000'
done
refuses EINVAL info/MB/window_ms 1s 1s

# This load wants 600 MiB a second, in two bursts of 300 MiB that last 100 ms each.
load 3000 on=100 off=400
limit 1000
settles_at 550 660
accepts info/MB/window_ms '100\n' 100
settles_at 130 260
accepts info/MB/window_ms '1000\n' 1000
settles_at 550 660

echo 500 >info/MB/window_ms
unmount_resctrl
mount_resctrl mba_MBps
shows info/MB/window_ms 1000
unmount_resctrl
mount_resctrl
absent info/MB/window_ms
