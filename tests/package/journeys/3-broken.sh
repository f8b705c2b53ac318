# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# With a damaged module the server boots with the C driver. The package is repaired, then removed.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

partitions in-tree f0
[ "$(journal | wc -l)" = 1 ]
says 'The in-tree driver stays in use, since resctrl_rs was not loaded: modprobe said' journal
[ "$(systemctl is-active resctrl-rs)" = active ]

says "unmount it everywhere and run 'systemctl restart resctrl-rs'" dpkg --install "$modules_package"
mounted_driver_is in-tree
[ "$(rdtemu closid)" = 1 ]
umount /sys/fs/resctrl
systemctl restart resctrl-rs
partitions rust ff

says 'stays until the next boot' dpkg --remove "resctrl-rs-modules-$(uname -r)"
mounted_driver_is rust
umount /sys/fs/resctrl
says 'resctrl_rs now provides resctrl' dpkg --install "$modules_package"
says 'The in-tree driver now provides resctrl' dpkg --remove "resctrl-rs-modules-$(uname -r)"
partitions in-tree 7
umount /sys/fs/resctrl

# As under Secure Boot, the kernel now wants a signature that it can check.
echo 1 >/sys/module/module/parameters/sig_enforce
says 'Under Secure Boot, sign it' dpkg --install "$modules_package"
partitions in-tree 1f

dpkg --purge "resctrl-rs-modules-$(uname -r)" resctrl-rs-modules-common
prints_nothing find /etc /usr/lib/{modules,modprobe.d,systemd} /usr/libexec /var/lib/systemd -name '*resctrl[-_]rs*'
