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

# In its sandbox it can count cycles, and run a metric's command.
protects() { exports 'resctrl_protect_working.service="backup". 1' && exports 'resctrl_protect_working.service="report". 1'; }
echo 'protect: [{service: backup}, {service: report, metric: echo 1, below: 2}]' >>/etc/resctrl/config.yaml
systemctl reload resctrl-daemon
sleep 5
within 30 protects

umount /sys/fs/resctrl
systemctl stop resctrl-rs
[ ! -d /sys/module/resctrl_rs ]
within 20 has_ways backup 7
mounted_driver_is in-tree
within 30 protects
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
