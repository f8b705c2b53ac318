#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Inode numbers fit in 32 bits and differ, and a group that is made again has a new one.
#
# machines: icelake turin

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir a b a/mon_groups/m mon_groups/m
find . -exec stat -c %i {} + | sort -n >"$WORK/numbers"
distinct 'inode numbers' "$(cat "$WORK/numbers")"
between 'the highest number' "$(tail -n 1 "$WORK/numbers")" 1 4294967295

rmdir a
make_group a
number=$(stat -c %i a)
no_line "a new group's number among the old ones" "$(cat "$WORK/numbers")" -x "$number"
