# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Servers that have an earlier release, each made from the builder. FOLDER has the old packages.
# shellcheck source=tests/package/in-root/lib.sh
. "$(dirname "$0")/lib.sh"

# install_old FOLDER: its DKMS package, with an option of the operator's.
install_old() {
	dpkg --install "$(downloads "$release")"/linux-source-*.deb
	apt-get install --yes "$1"/resctrl-rs-dkms_*.deb
	has_module "$release" updates/dkms
	echo 'options resctrl_rs rdt=!mbmlocal' >/etc/modprobe.d/resctrl-rs.conf
}

# version_0_1 FOLDER: the packages' scripts are what is tested, so today's module stands in for the old.
version_0_1() {
	apt-get update
	apt-get install --yes grub2-common
	apt-get distclean
	stand_in "$(ready_built "$packages")"
	install_old "$1"
	mkdir -p /boot/grub
	[ -e "/boot/vmlinuz-$release" ] || cp "/usr/lib/modules/$release/vmlinuz" "/boot/vmlinuz-$release"
	sh -c '. /etc/default/grub.d/resctrl-rs.cfg; echo $GRUB_CMDLINE_LINUX' >"$1/boot-parameters"
}

# version_0_2 FOLDER
version_0_2() {
	# First its ready-built package, whose unit the operator has disabled.
	dpkg --install "$1"/resctrl-rs-modules-*.deb
	systemctl disable resctrl-rs
	apt-get install --yes "$packages"/resctrl-rs-modules-*.deb
	has_module "$release" updates
	cmp "$(ready_built "$packages")" "/usr/lib/modules/$release/updates/resctrl_rs.ko"
	[ "$(systemctl is-enabled resctrl-rs || true)" = disabled ]
	dpkg --purge "resctrl-rs-modules-$release" resctrl-rs-modules-common

	stand_in "$(ready_built "$packages")"
	stand_in "$(ready_built "$1")" -0.2.0
	install_old "$1"
	dpkg --install "$1"/resctrl_*.deb
}

"$@"
