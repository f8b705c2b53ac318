#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Without monitoring there are control groups, with nothing below them.
#
# machines: allocation-only

. "${0%/*}/../lib.sh"

mount_resctrl debug
absent info/L3_MON
mkdir p0
lists p0 'cpus cpus_list ctrl_hw_id mode schemata size tasks'
returns EPERM mkdir p0/mon_groups
equal RMID "$(in_group p0 1 rdtemu rmid)" 0
runs_as p0 1 1
rmdir p0
unmount_resctrl
returns EINVAL mount $ROOT mba_MBps
