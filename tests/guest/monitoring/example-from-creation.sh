#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Monitoring example 2: a command is counted from its start, in the group of its shell.
#
# machines: example-4bit

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
mkdir p0 p1
echo $$ >p1/tasks
rdtemu occupancy bytes=$((31 * UNIT))
rdtemu add bytes=$((500 * UNIT))
echo $$ >tasks
counts p1 0 llc_occupancy 31
counts p1 0 mbm_total_bytes 500
counts p0 0 llc_occupancy 0
counts . 0 llc_occupancy 0
record_files p1
