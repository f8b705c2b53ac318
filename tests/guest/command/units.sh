#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Under a real systemd, a stopped unit is fenced by its name, and run --group suits ExecStart=.
#
# machines: icelake
# drivers: rust
# kernels: stock rt
# slow: yes
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"
. "${0%/*}/../lib/command.sh"

# unit NAME LINE...: writes a unit, with these lines in its section [Service].
unit() {
	local name="$1"
	shift
	printf '%s\n' '[Unit]' DefaultDependencies=no '[Service]' "$@" >"$WORK/units/$name"
}

mkdir "$WORK/units"
printf '[Unit]\nDefaultDependencies=no\n' >"$WORK/units/default.target"
note_class="/vm/bin/sh -c '/vm/bin/rdtemu closid >>$WORK/seen'"
unit backup.service Type=oneshot Slice=night-jobs.slice "ExecStart=$note_class"
unit cpu.service Type=oneshot "ExecStart=$note_class"
unit log-ship@.service Type=oneshot "ExecStart=$note_class"
unit other.service Type=oneshot "ExecStart=$note_class"
unit db.service Type=exec 'ExecStart=/vm/bin/resctrl run --group batch -- /vm/bin/testutil threads 0'
ln -s backup.service "$WORK/units/nightly.service"

# systemd is the first process of a container, with namespaces for its processes and its cgroups.
mount_resctrl
make_cgroups /host
in_cgroup /host /usr/bin/unshare --pid --fork --mount-proc --cgroup sh -c \
	"mount -t tmpfs tmpfs /run; umount -l $CGROUPS; mount -t cgroup2 cgroup2 $CGROUPS
	container=test SYSTEMD_UNIT_PATH=$WORK/units exec /usr/lib/systemd/systemd --log-target=null" \
	>/dev/null 2>&1 &
eventually pidof systemd >"$WORK/manager"
on_host() { /usr/bin/nsenter --target "$(tail -n 1 "$WORK/manager")" --pid --mount --cgroup "$@"; }
resctrl() { on_host /vm/bin/resctrl "$@"; }
eventually on_host test -S /run/systemd/private

declines 'did you mean backup.service' set batch --service bakcup.service
declines 'matches no unit' set batch --service nothing.slice
succeeds set batch --l3 25% --service nightly --service 'cp*' --service log-ship@1.service
for name in backup cpu log-ship@1 other; do
	on_host systemctl start $name.service
done
shows "$WORK/seen" 1 1 1 0

succeeds set batch --unbind backup.service --cgroup /system.slice/log-ship@2.service
says 'unbind /night.slice/night-jobs.slice/backup.service' 'Did you mean .--service log-ship@2.service'

on_host systemctl start db.service
main=$(on_host systemctl show -P MainPID db.service)
eventually on_host grep -qx testutil "/proc/$main/comm"
on_host grep -qx "$main" $ROOT/batch/tasks
