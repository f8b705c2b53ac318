#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What container runtimes, pqos and libvirt take for granted when they write.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
start_sleeper

mask=1
for flags in wronly,creat,trunc wronly rdwr,append; do
	mask=$((mask * 2))
	equal $flags "$(testutil write --flags=$flags p0/schemata "L3:0=$mask;\\n")" ok
	holds 'l3_mask 0' "fff $mask"
done

# Each write is one command, at any offset, and an error does not spoil the descriptor.
equal writes "$(testutil write --seek=5000 p0/schemata 'L3:0=3\n' 'L3:0=5\n' 'L3:1=c\n')" \
	ok EINVAL ok
shows p0/schemata 'MB:0=100;1=100' 'L3:0=3;1=c'
equal pids "$(testutil write p0/tasks 4194305 "$pid" "$pid\\n")" ESRCH ok ok
members p0 "$pid"
accepts p0/cpus '03,' 3

for file in p0/schemata p0/cpus p0/cpus_list p0/mode p0/tasks schemata cpus \
	info/L3_MON/max_threshold_occupancy; do
	shown=$(cat $file)
	accepts $file "$shown\\n" "$shown"
done

testutil write p0/schemata 'L3:0=5\n'
reason=$(cat info/last_cmd_status)
mentions reason "$reason" non-consecutive
shows info/last_cmd_status "$reason"

# Clients take any other entry for a group, a domain, a cache or an event.
lists . 'cpus cpus_list info mode mon_data mon_groups p0 schemata size tasks'
lists p0 'cpus cpus_list mode mon_data mon_groups schemata size tasks'
lists mon_data 'mon_L3_00 mon_L3_01'
lists info 'L3 L3_MON MB last_cmd_status'
shows info/L3_MON/mon_features llc_occupancy mbm_total_bytes mbm_local_bytes
