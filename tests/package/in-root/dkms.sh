# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The DKMS package, in a copy of the builder. Each stage starts where the one before it ends.
# shellcheck source=tests/package/in-root/lib.sh
. "$(dirname "$0")/lib.sh"

crates=/usr/src/linux-lib-rust-$release/rust

# copy_crates TREE FOLDER: gives Debian's headers what those of other distributions come with.
copy_crates() {
	mkdir -p "$2"
	cp "$1"/rust/*.{rmeta,so} "$2"
	[ -e "$headers/scripts/target.json" ] || cp "$1/scripts/target.json" "$headers/scripts/"
}

refusals() {
	# apt has no lists here.
	refused "The source of Linux $release is missing, and apt could not fetch it" dpkg --install "$dkms_package"
	mount -t tmpfs -o size=100M tmpfs /var/lib/dkms/resctrl-rs
	refused "The build for Linux $release needs 2 GiB free in /var/lib/dkms/resctrl-rs" dpkg --configure -a
	umount --lazy /var/lib/dkms/resctrl-rs

	cp "$headers/.config" /var/tmp/config
	sed -i --follow-symlinks '/^CONFIG_RUSTC_VERSION_TEXT=/s/".*"/"rustc 1.0.0"/' "$headers/.config"
	refused "Linux $release needs the compiler that built it, rustc 1.0.0," dpkg --configure -a
	sed -i --follow-symlinks '/^CONFIG_RUST=y/d' "$headers/.config"
	refused "Linux $release was built without Rust support" dpkg --configure -a
	cp /var/tmp/config "$headers/.config"
	refused 'Linux 6.19.1 is too old' /usr/src/resctrl-rs-*/dkms/check-kernel 6.19.1
	refused 'The headers of Linux 7.0.0-1-generic are missing' /usr/src/resctrl-rs-*/dkms/check-kernel 7.0.0-1-generic

	touch /etc/dkms/no-autoinstall
	says 'Nothing is built, since /etc/dkms/no-autoinstall exists' dpkg --configure -a
	[[ $(dkms status resctrl-rs) = *': added' ]]
	rm /etc/dkms/no-autoinstall
}

failed_build() {
	says "WARNING: The newest kernel, Linux $release, lacks resctrl_rs" \
		dpkg --install "$(downloads "$release")"/linux-binary-*.deb /var/lib/linux-image-*.deb
	said "The source of Linux $release is missing"
	[ "$(field Status "linux-image-$release")" = 'install ok installed' ]
	[ -s "/boot/initrd.img-$release" ]

	# Early in the boot, a separate /var is not mounted yet.
	mount -t tmpfs tmpfs /var
	[[ $(/usr/libexec/resctrl-rs/driver why-missing "$release") = "Its build for Linux $release failed;"* ]]
}

# ubuntu TREE: the crates come in a package of their own, and the headers' link to them dangles.
ubuntu() {
	ln -s ../missing/rust "$headers/rust"
	refused "The Rust crates of Linux $release are missing; install linux-lib-rust-$release" \
		/usr/src/resctrl-rs-*/dkms/check-kernel "$release"
	copy_crates "$1" "/var/tmp/crates$crates"
	make_package /var/tmp/crates "linux-lib-rust-$release" 1
	mount -t tmpfs tmpfs /cache/kernels
	# Nothing loads this module, and it compiles sooner so.
	KRUSTFLAGS='-Cdebuginfo=0 -Copt-level=1' says "Building for Linux $release" dpkg --install /var/tmp/crates.deb
	has_module "$release" updates/dkms
	[ "$(grep -c WARNING $log)" = 0 ]
}

failed_upgrade() {
	echo 'MAKE[0]=false' >/etc/dkms/resctrl-rs.conf
	says "Linux $release keeps the previous build" dpkg --install "$dkms_package"
	said "The build for Linux $release failed; 'dkms autoinstall -k $release'"
	has_module "$release" updates/resctrl-rs-previous
}

upgrade() {
	failed_upgrade
	stand_in "$(ready_built "$packages")"
	dkms autoinstall -k "$release"
	has_module "$release" updates/dkms
}

removal() {
	failed_upgrade
	rm /etc/dkms/resctrl-rs.conf
	apt-get remove --yes resctrl-rs-dkms
	[ "$(grep -c resctrl_rs "/usr/lib/modules/$release/modules.alias")" = 0 ]
	apt-get purge --yes resctrl-rs-dkms
	find /etc /usr /var -name '*resctrl[-_]rs*' >$log
	[ ! -s $log ]
}

# The stages below each start from the builder.

# fedora TREE: the crates are in the headers themselves, as on Fedora and Arch, and there is no apt.
fedora() {
	copy_crates "$1" "$headers/rust"
	mount -t tmpfs tmpfs /cache/kernels
	KRUSTFLAGS=-Cdebuginfo=0 dkms install "$("$checkout/tools/packaging/dkms/copy-source" /usr/src)" -k "$release"
	has_module "$release" updates/dkms
}

# real_time FILE: headers come for the real-time flavour. Copies the module that DKMS builds to FILE.
real_time() {
	local rt_release=${release%amd64}rt-amd64
	stand_in "$(ready_built "$packages")" "--$release"
	apt-get update
	apt-get install --yes "$dkms_package" "$(downloads "$release")"/linux-source-*.deb
	says "Building for Linux $rt_release" apt-get install --yes -t "$backports" "linux-headers-$rt_release"
	xz -dcf "/usr/lib/modules/$rt_release"/updates/dkms/resctrl_rs.ko* >"$1"
}

"$@"
