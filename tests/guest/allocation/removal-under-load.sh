#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Once rmdir returns, no CPU and no task has the freed ids, though members were forking meanwhile.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"

mount_resctrl
forkers=
for cpu in 1 2 2; do
	taskset -c $cpu sh -c 'while :; do (sleep 0.05 &); done' &
	forkers="$forkers $!"
done

for _ in 1 2 3 4 5 6 7 8; do
	mkdir p0 p0/mon_groups/m
	echo "$forkers" >p0/tasks
	echo $! >p0/mon_groups/m/tasks
	eventually cpu_has_closid 1 1
	rmdir p0
	all_cpus_have_default_ids

	# A child that kept the old ids would turn up in the group that gets them next.
	mkdir next next/mon_groups/m
	members next
	members next/mon_groups/m
	all_cpus_have_default_ids
	rmdir next
done
# shellcheck disable=SC2086 # a list
stop $forkers
