#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Only root and a task's owner may move it, whatever the mode of the file.
#
# machines: icelake

. "${0%/*}/../lib.sh"

# moves OUTCOME IDS TEXT [WRAPPER...]
moves() {
	local outcome="$1" ids="$2" text="$3"
	shift 3
	equal "$ids moving $text" "$(testutil as "$ids" "$@" testutil write p0/tasks "$text")" "$outcome"
}

mount_resctrl
mkdir p0
start_sleeper
roots=$pid
start testutil as 1000 testutil threads 0
moves EACCES 1000 "$pid"

chmod 666 p0/tasks
moves EPERM 1000 "$roots"
explains "$roots"
moves EPERM 1001 "$pid"
moves EPERM 1000,1001 "$pid"
moves EPERM 1001 "$pid" unshare -r
if rust_driver; then
	moves EPERM 1001 "tgid:$pid"
	moves EPERM 1000 "tgid:$roots" unshare -r
fi
members p0

moves ok 1001,1000 "$pid"
members p0 "$pid"
if rust_driver; then
	echo "$pid" >tasks
	moves ok 1000 "tgid:$pid"
	members p0 "$pid"
fi
