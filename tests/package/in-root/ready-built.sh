# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The ready-built packages, in a root that has the kernel and DKMS.
# shellcheck source=tests/package/in-root/lib.sh
. "$(dirname "$0")/lib.sh"

other=99.0.0-amd64

# Compiling for a second kernel would show nothing more, so the same package is relabelled.
make_other_package() {
	dpkg-deb --raw-extract "$packages/resctrl-rs-modules-$release"_*.deb /var/tmp/other
	find /var/tmp/other -depth -name "*$release" | while read -r folder; do
		mv "$folder" "${folder%"$release"}$other"
	done
	sed -i "s/$release/$other/g" /var/tmp/other/DEBIAN/*
	dpkg-deb -Znone --build /var/tmp/other
}

side_by_side() {
	touch /etc/dkms/no-autoinstall
	dpkg --install "$dkms_package"
	apt-get install --yes "$packages"/resctrl-rs-modules-*.deb
	dpkg --purge resctrl-rs-dkms
	systemctl is-enabled resctrl-rs
	has_module "$release" updates

	mkdir -p "/var/tmp/kernel/usr/lib/modules/$other/kernel"
	make_package /var/tmp/kernel "linux-image-$other" 1
	says "WARNING: The newest kernel, Linux $other, lacks resctrl_rs" dpkg --install /var/tmp/kernel.deb
	said "There is none for Linux $other; install resctrl-rs-modules-$other"

	make_other_package
	apt-get install --yes /var/tmp/other.deb
	has_module "$release" updates
	dpkg --purge "resctrl-rs-modules-$release"
	[ -s "/usr/lib/modules/$other/updates/resctrl_rs.ko" ]
	systemctl is-enabled resctrl-rs
}

"$@"
