#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# rdtset runs a command in a class of its own, and gives the class back.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mkdir -p /run/lock /var/lock
mount_resctrl
rdtset -I -t 'l3=0xf;mba=40;cpu=2' -c 2 sh -c "rdtemu closid >$WORK/closid; rdtemu dump >$WORK/dump"
shows "$WORK/closid" 14
mentions registers "$(cat "$WORK/dump")" '^l3_mask 1 (fff ){14}f$' '^mba 1 (0 ){14}60$'
cat "$WORK/dump"
all_cpus_have_default_ids
