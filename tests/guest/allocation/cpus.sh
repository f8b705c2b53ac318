#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A CPU belongs to one control group, and to at most one of its monitor groups.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0 p1 p0/mon_groups/a p0/mon_groups/b
accepts p0/cpus 'e\n' e
shows cpus 1
accepts p1/cpus_list '3\n' 3
shows p0/cpus_list 1-2

accepts p0/mon_groups/a/cpus_list '1-2\n' 1-2
accepts p0/mon_groups/b/cpus '4\n' 4
shows p0/mon_groups/a/cpus_list 1
shows p0/cpus_list 1-2
refuses EINVAL p0/mon_groups/a/cpus_list 3 3

# Taking a CPU from a control group takes it from that group's monitor groups.
accepts p1/cpus_list '2-3\n' 2-3
shows p0/mon_groups/b/cpus 0
shows p0/mon_groups/a/cpus 2

refuses EINVAL cpus 0 default
accepts p1/cpus '0\n' 0
shows cpus_list 0,2-3
accepts cpus 'f\n' f
shows p0/cpus 0
all_cpus_have_default_ids
