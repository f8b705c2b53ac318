# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# After a reboot the saved groups are there, and were before any ordinary service started. Then the
# command is purged, and the module gets damaged.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

backup_is_fenced
resctrl save | cmp - /etc/resctrl/config.yaml
prints_nothing journal
# Every ordinary service, a container runtime for one, starts after these targets.
[[ " $(systemctl show --value --property After sysinit.target) " = *" resctrl-rs.service "* ]]
[[ " $(systemctl show --value --property After basic.target) " = *" resctrl-apply.service "* ]]

says 'The mounted driver stays' dpkg --install "$modules_package"
backup_is_fenced

[ "$(systemctl is-active resctrl-daemon)" = inactive ]
[ -d /var/lib/resctrl ]
dpkg --purge resctrl
[ ! -e /var/lib/resctrl ]
[ ! -L /etc/systemd/system/basic.target.wants/resctrl-apply.service ]
umount /sys/fs/resctrl
partitions rust 3c

truncate --size 4096 "$(modinfo --filename resctrl_rs)"
