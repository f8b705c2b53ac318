#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A binding needs root both to open the file and to write to it.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"

# writes OUTCOME OPENER WRITER TEXT: the real uid stays 0, so that the effective one can change back.
writes() {
	# shellcheck disable=SC2016 # for the inner shell
	equal "$4, opened by $2 and written by $3" "$(/usr/bin/setpriv --euid "$2" /usr/bin/bash -pc \
		'exec /usr/bin/setpriv --euid "$0" testutil write fd:3 "$1" 3>a/tasks' "$3" "$4")" "$1"
}

mount_resctrl
mkdir a
chown 1000 a/tasks
writes EPERM 1000 0 cgroup:/t
explains opened
writes EPERM 0 1000 cgroup:/t
shows info/cgroups
writes ok 0 0 cgroup:/t
writes EPERM 1000 0 -cgroup:/t
shows info/cgroups '/t /a absent'

# For a task's id only the writer counts, as with the C driver.
start_sleeper
writes ok 1000 0 "$pid"
members a "$pid"
