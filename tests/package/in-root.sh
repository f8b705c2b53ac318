#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Usage: in-root.sh STAGE RELEASE [PACKAGE]
# The stages of the package test that run in the clean root.
set -euxo pipefail
release=$2 package=${3:-}
series=$(grep -oE '^[0-9]+\.[0-9]+' <<<"$release")
backports=$(. /etc/os-release && echo "$VERSION_CODENAME-backports")
log=/var/log/package-test
cd /

# refused TEXT COMMAND...: the command must fail, and say TEXT.
refused() {
	if "${@:2}" >$log 2>&1; then
		echo "not refused: ${*:2}"
		return 1
	fi
	grep -F "resctrl-rs: $1" $log || { cat $log && return 1; }
}

boot_parameters() { sh -c '. /etc/default/grub.d/resctrl-rs.cfg; echo "$GRUB_CMDLINE_LINUX"'; }

install_kernel() {
	apt-get update
	apt-get install --yes intel-cmt-cat kmod mount
	apt-get install --yes -t "$backports" linux-{binary,modules,headers}-"$release" libelf-dev
}

refusals() {
	local config=/usr/lib/modules/$release/build/.config
	refused "The source of Linux $release is missing" apt-get install --yes "$package"
	[ -z "$(boot_parameters)" ]

	cp "$config" /var/tmp/config
	sed -i --follow-symlinks '/^CONFIG_RUSTC_VERSION_TEXT=/s/".*"/"rustc 1.0.0"/' "$config"
	refused "Linux $release needs the compiler that built it, rustc 1.0.0," dpkg --configure -a
	sed -i --follow-symlinks '/^CONFIG_RUST=y/d' "$config"
	refused "Linux $release was built without Rust support" dpkg --configure -a
	cp /var/tmp/config "$config"
}

# Installing what the refusal asked for also finishes the installation of the package.
install_package() {
	local version
	version=$(dpkg-query -Wf '${Version}' "linux-headers-$release")
	apt-get install --yes "linux-source-$series=$version" 2>&1 | tee $log
	grep -F "resctrl-rs: Reboot once" $log
	dkms status resctrl-rs | grep ": installed"
	modprobe --set-version "$release" --resolve-alias fs-resctrl | grep -x resctrl_rs
}

remove_package() {
	apt-get remove --yes resctrl-rs-dkms
	[ -z "$(boot_parameters)" ]
	[ "$(grep -c resctrl_rs "/usr/lib/modules/$release/modules.alias")" = 0 ]
	apt-get purge --yes resctrl-rs-dkms
	[ -z "$(find /etc /usr /var -name '*resctrl[-_]rs*')" ]
}

"$1"
