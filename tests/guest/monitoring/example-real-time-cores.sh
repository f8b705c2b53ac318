#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Monitoring example 4: a group counts whatever runs on its cores.
#
# machines: example-20bit
# topology: sockets=1,cores=8

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir p1
echo f0 >p1/cpus
occupy . 5 11
occupy . 3 4
counts p1 0 llc_occupancy 11
counts . 0 llc_occupancy 4
record_files p1
