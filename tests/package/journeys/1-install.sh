# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A server without a compiler or a boot parameter gets the command, first from the tarball. Then it
# gets the module, and has that driver at once.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

[[ $(</proc/cmdline) != *rdt=* ]]
[ -z "$(command -v gcc rustc || true)" ]

readme 'tar -x'
/usr/local/bin/resctrl set batch --l3 25%
/usr/local/bin/resctrl save >/etc/resctrl/config.yaml
umount /sys/fs/resctrl
systemctl start resctrl-apply
mounted_driver_is in-tree
[ "$(rdtemu get l3_mask 0 1)" = 7 ]
daemon_starts_and_stops
umount /sys/fs/resctrl
systemctl disable --now resctrl-apply
rm -r /etc/resctrl /usr/local/bin/resctrl /usr/local/lib/systemd

cp /var/lib/policy-rc.d /usr/sbin/
says 'policy-rc.d does not let resctrl-rs.service start' \
	dpkg --install "$PACKAGES"/resctrl{_,-rs-modules-}*.deb
[ ! -d /sys/module/resctrl_rs ]
rm /usr/sbin/policy-rc.d

says 'resctrl_rs now provides resctrl' dpkg --install "$modules_package"
[[ "resctrl $(dpkg-deb --field "$modules_package" Version)" = "$(resctrl --version)"-* ]]
fence_backup
daemon_starts_and_stops
backup_is_fenced
