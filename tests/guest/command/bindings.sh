#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl binds cgroups where the driver can, and top --cgroups disturbs no binding.
#
# machines: icelake
# kernels: stock rt
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

make_cgroup /t.slice /t.slice/a.service /t.slice/b.service
mount_resctrl
if ! rust_driver; then
	declines 'needs the resctrl_rs module' set db --cgroup /t.slice
	exit 0
fi

start_in /t.slice/a.service
follower=$pid
start_in /t.slice/b.service
placed=$pid
succeeds set db --l3 25% --cgroup /sys/fs/cgroup/t.slice/ --cgroup '/no such'
says 'no cgroup /no such now'
is_member db $follower || fail "the service is not in the group"
succeeds status
says '^/db +4 .* /no such \(absent\), /t.slice$'
succeeds doctor
says '^note +/no such is bound to /db'
no_line advice "$said" unbind
succeeds set db --unbind '/no such'
shows info/cgroups '/t.slice /db present'
declines 'not bound to /db' set db --unbind /other
declines 'not the path' set db --cgroup "/a${NEWLINE}cgroup:/"
succeeds set db --cgroup '/t.slice /'
shows info/cgroups '/t.slice /db present' '/t.slice\040 /db absent'
resctrl save | resctrl apply - | grep -qx 'Nothing to change.' || fail "save lost a path's last space"
succeeds set db --unbind '/t.slice /'

# A thread that was placed by hand stays there, and the others still follow their binding.
mkdir other
echo $placed >other/tasks
before=$(settings)
succeeds top --cgroups --count 2 --interval 0.1
says ' /db +/t.slice/a.service +a.service ' ' /db +/t.slice/b.service ' ' /other +/t.slice/b.service '
equal 'state after top' "$(settings)" "$before"
members other $placed

# So it does when a change that binds it elsewhere fails at a later step.
echo 'partitions: {p: {classes: {db: {cgroups: [/t.slice, /t.slice/b.service], cpus: 1}}}}' >"$WORK/file"
echo >"$WORK/empty"
mount --bind "$WORK/empty" db/cpus_list
mount -o remount,bind,ro db/cpus_list
declines 'Read-only.* were undone' apply "$WORK/file"
umount db/cpus_list
members other $placed

succeeds set db --unbind /t.slice
members db
members other $placed
