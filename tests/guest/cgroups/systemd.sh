#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A systemd service stays in its group when it restarts, and a scope of systemd-run joins one.
#
# machines: icelake
# drivers: rust
# kernels: stock older 7.0 rt
# slow: yes

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"

service=/host/system.slice/db.service
units=$WORK/units

# A process that has exited is listed until systemd reaps it.
only_the_service_is_in_db() {
	[ "$(cat db/tasks)" = "$(grep . $CGROUPS$service/cgroup.procs || echo none)" ]
}

mkdir "$units"
printf '[Unit]\nDefaultDependencies=no\n' >"$units/default.target"
cat >"$units/db.service" <<END
[Unit]
DefaultDependencies=no
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/vm/bin/sh -c '/vm/bin/rdtemu closid >>$WORK/seen; /vm/bin/sleep 1d &'
END

# systemd is the first process of a container, and manages the cgroup that it starts in.
make_cgroups /host
in_cgroup /host /usr/bin/unshare --pid --fork --mount-proc sh -c \
	"mount -t tmpfs tmpfs /run; container=test SYSTEMD_UNIT_PATH=$units exec /usr/lib/systemd/systemd --log-target=null" \
	>/dev/null 2>&1 &
eventually pidof systemd >"$WORK/manager"
on_host() { /usr/bin/nsenter --target "$(tail -n 1 "$WORK/manager")" --pid --mount "$@"; }
eventually on_host test -S /run/systemd/private

mount_resctrl
mkdir db batch
on_host systemctl start db.service
bind $service db
eventually only_the_service_is_in_db
on_host systemctl restart db.service
eventually only_the_service_is_in_db
on_host systemctl stop db.service
mentions info/cgroups "$(cat info/cgroups)" "^$service /db "
on_host systemctl start db.service
shows "$WORK/seen" 0 1 1

bind /host/system.slice/job.scope batch
equal 'a scope' "$(on_host systemd-run --quiet --scope --unit job /vm/bin/rdtemu closid)" 2
