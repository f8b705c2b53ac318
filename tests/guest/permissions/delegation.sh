#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A group that is given to a user is theirs to manage, and so is what they make in it.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0 p1
chown -R 1000:1000 p0
equal 'ids of the user' "$(testutil as 1000 sh -ec '
	echo L3:0=f >p0/schemata
	mkdir p0/mon_groups/job p0/mon_groups/gone
	rmdir p0/mon_groups/gone
	echo 0 >p0/tasks
	echo 0 >p0/mon_groups/job/tasks
	chmod 600 p0/mon_groups/job/tasks
	rdtemu closid')" 1
holds 'l3_mask 0' 'fff f'
equal owners "$(find p0 -exec stat -c %u:%g {} + | uniq)" 1000:1000
record_tree p0

equal 'another group' "$(testutil as 1000 testutil write p1/schemata 'L3:0=f\n')" EACCES
equal 'moving out' "$(testutil as 1000 testutil call rename p0/mon_groups/job p1/mon_groups/job)" EACCES
equal 'removing the group' "$(testutil as 1000 testutil call rmdir p0)" EACCES
! testutil as 1000 chmod 666 p1/tasks 2>/dev/null || fail "a user changed the mode of root's file"
