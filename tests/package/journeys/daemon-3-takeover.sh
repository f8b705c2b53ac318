# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The file needs the module, and the server boots without it. One daemon then lives through a takeover
# and the return of the C driver. At last its package is upgraded and purged.
# shellcheck source=tests/package/journeys/node.sh
. /run/vm/src/tests/package/journeys/node.sh

systemctl is-failed resctrl-apply
mounted_driver_is in-tree
within 10 has_ways backup 7
exports 'resctrl_config_settings_left_out 1'
says mbWindow journalctl --boot --unit resctrl-daemon
daemon=$(daemon_property MainPID)

umount /sys/fs/resctrl
systemctl start resctrl-rs
within 20 has_ways backup 7
mounted_driver_is rust
within 10 exports 'resctrl_config_settings_left_out 0'
moves backup 20
within 20 heaviest_is backup.service

# Cycles are counted by the command that asks, so a unit with the daemon's sandbox has to stand in.
sed '/^Exec\|^Type\|^Restart\|^Watchdog\|^RuntimeDirectory/d' /usr/lib/systemd/system/resctrl-daemon.service \
	>/run/systemd/system/cycles.service
printf '%s\n' '[Service]' Type=oneshot StandardOutput=truncate:/run/cycles \
	'ExecStart=sh -c "resctrl top --cpi backup.service --json --interval 3 --count 1"' >>/run/systemd/system/cycles.service
systemctl start cycles
jq -e '.rows[] | select(.service == "backup.service") | .cpi > 0' /run/cycles

umount /sys/fs/resctrl
systemctl stop resctrl-rs
[ ! -d /sys/module/resctrl_rs ]
within 20 has_ways backup 7
mounted_driver_is in-tree
[ "$(daemon_property MainPID)" = "$daemon" ]

dpkg --install "$PACKAGES"/resctrl_*.deb
systemctl is-active resctrl-daemon
[ "$(daemon_property MainPID)" != "$daemon" ]
within 10 has_ways backup 7

dpkg --remove resctrl
[ "$(daemon_property MainPID)" = 0 ]
has_ways backup 7
prints_nothing find /sys/fs/resctrl -path '*/mon_groups/*'
[ -d /var/lib/resctrl ]
dpkg --purge resctrl
prints_nothing find /var/lib /etc/systemd '(' -name resctrl -o -name 'resctrl-daemon*' ')'
journalctl --boot --no-pager --unit resctrl-daemon
