#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With -o debug a group shows the ids that the hardware sees.
#
# machines: icelake

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl debug
mkdir p0 p1 p1/mon_groups/m
shows ctrl_hw_id 0
shows mon_hw_id 0
shows p1/ctrl_hw_id 2
runs_as p1 1 2
shows p1/mon_hw_id "$(rmid_of p1)"
shows p1/mon_groups/m/mon_hw_id "$(rmid_of p1/mon_groups/m)"
lists p1/mon_groups/m 'cpus cpus_list mon_data mon_hw_id tasks'
unmount_resctrl

mount_resctrl
lists . 'cpus cpus_list info mode mon_data mon_groups schemata size tasks'
