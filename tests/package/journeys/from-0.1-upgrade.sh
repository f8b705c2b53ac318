# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A server that booted with version 0.1, and its parameter, is upgraded while in use.
# shellcheck source=tests/package/journeys/lib.sh
. /run/vm/src/tests/package/journeys/lib.sh

update-grub
grep -F 'rdt=!cmt' /boot/grub/grub.cfg
mount -t resctrl resctrl /sys/fs/resctrl
partitions rust f

says 'The mounted driver stays' dpkg --install "$PACKAGES"/resctrl-rs-dkms_*.deb
# Only the new package loads the module with this parameter.
[ "$(</sys/module/resctrl_rs/parameters/takeover)" = N ]
[ "$(rdtemu closid)" = 1 ]
[ ! -e /etc/default/grub.d/resctrl-rs.cfg ]
[[ $(</boot/grub/grub.cfg) = *vmlinuz* && $(</boot/grub/grub.cfg) != *rdt=* ]]

umount /sys/fs/resctrl
systemctl restart resctrl-rs
[ "$(</sys/module/resctrl_rs/parameters/takeover)" = Y ]
partitions rust 3c

echo 'resctrl /sys/fs/resctrl resctrl defaults 0 0' >>/etc/fstab
