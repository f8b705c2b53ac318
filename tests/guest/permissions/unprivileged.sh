#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Neither a user nor root in a user namespace can mount or configure.
#
# machines: icelake

. "${0%/*}/../lib.sh"

for wrapper in env 'unshare -rm'; do
	as_user="testutil as 1000 $wrapper testutil"
	equal mount "$($as_user call mount $ROOT '')" EPERM
	equal fsmount "$($as_user call fsmount $ROOT '')" EPERM
	mount_resctrl
	mkdir p0
	equal mkdir "$($as_user call mkdir p1)" EACCES
	equal rmdir "$($as_user call rmdir p0)" EACCES
	for file in p0/schemata p0/cpus p0/mode p0/tasks info/L3_MON/max_threshold_occupancy; do
		equal $file "$($as_user write $file '0\n')" EACCES
	done
	equal read "$($as_user read p0/mode)" shareable
	unmount_resctrl
done
