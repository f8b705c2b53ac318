#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Directories are groups. Nothing else can be made or removed.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0 p0/mon_groups/m
while read -r outcome call; do
	# shellcheck disable=SC2086 # a call and its arguments
	returns "$outcome" $call
done <<END
EEXIST mkdir p0
EEXIST mkdir info
EEXIST mkdir p0/mon_groups/m
EPERM mkdir p0/p1
EPERM mkdir p0/mon_data/m
EPERM mkdir p0/mon_groups/m/m
EPERM mkdir p0/mon_groups/mon_groups
EPERM rmdir info
EPERM rmdir mon_groups
EPERM rmdir p0/mon_data
EPERM rmdir p0/mon_groups/m/mon_data/mon_L3_00
ENOENT rmdir p1
ENOTDIR rmdir p0/tasks
EPERM unlink p0/tasks
EACCES create p0/file
EPERM symlink p0 link
EPERM link p0/tasks p0/link
EPERM mkfifo p0/fifo
END
testutil call mkdir info/p0
returns EINVAL mkdir "a${NEWLINE}b"
explains newline

# One rmdir takes a group with its tasks and monitor groups.
start_sleeper
echo "$pid" >p0/tasks
echo "$pid" >p0/mon_groups/m/tasks
cd p0/mon_groups
returns ok rmdir $ROOT/p0
testutil call mkdir late
cd $ROOT
grep -qx "$pid" tasks
absent p0

for name in 'a b' '%s%n' -x 'a\b' "$(printf 'caf\303\251\377')" "$(printf %0255d 7)"; do
	mkdir "./$name" "mon_groups/$name"
	lists mon_groups "$name"
	shows "./$name/mode" shareable
	rmdir "./$name" "mon_groups/$name"
done
