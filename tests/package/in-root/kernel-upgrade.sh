# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A server that runs the older kernel, and is about to be offered the stock one.
# shellcheck source=tests/package/in-root/lib.sh
. "$(dirname "$0")/lib.sh"

archive=/var/lib/archive

# make_archive NAME RELEASE: backports as it is while that kernel is its newest. Guests have no network.
make_archive() {
	local version kind
	version=$(dpkg-deb --field "$(downloads "$2")"/linux-headers-*.deb Version)
	mkdir -p "$archive/$1"
	cd "$archive/$1" || return
	cp "$(downloads "$2")"/linux-{binary,modules,headers}-*.deb .
	apt-get download linux-{base,image}-"$2" "linux-headers-${2%amd64}common" "linux-kbuild-${2%-amd64}"
	# Debian keeps only the newest of these.
	for kind in image headers; do
		make_package $kind "linux-$kind-amd64" "$version" "linux-$kind-$2"
	done
	dpkg-scanpackages . >Packages
	printf '%s\n' "Suite: $backports" "Date: $(date -Ru)" 'NotAutomatic: yes' 'ButAutomaticUpgrades: yes' 'SHA256:' \
		" $(sha256sum <Packages | cut -d ' ' -f 1) $(wc -c <Packages) Packages" >Release
}

# prepare OLDER: makes that server from the builder.
prepare() {
	apt-get update
	make_archive before "$1"
	make_archive after "$release"
	apt-get purge --yes "linux-*-${release%-amd64}*"

	mkdir /var/lib/debian-sources
	mv /etc/apt/sources.list /etc/apt/sources.list.d/* /var/lib/debian-sources
	echo "deb [trusted=yes] file:$archive/before ./" >/etc/apt/sources.list
	echo 'APT::Get::Assume-Yes "true";' >/etc/apt/apt.conf.d/assume-yes
	apt-get update
	apt-get install -t "$backports" linux-image-amd64
}

# upgrade OLDER FOLDER: the upgrade with Debian's own archive and real builds, which are copied to FOLDER.
# linux-source is installed, as version 0.2 asked, and moves on to whatever is Debian's newest.
upgrade() {
	local source
	cp /var/lib/debian-sources/* /etc/apt/sources.list.d/
	printf '%s\n' 'Package: linux-image-amd64 linux-headers-amd64' 'Pin: origin ""' 'Pin-Priority: 999' \
		>/etc/apt/preferences.d/kernel
	apt-get update
	# shellcheck disable=SC2046 # one word for each package
	apt-get install "$dkms_package" $("$checkout/tools/packaging/kernel-packages" "$1")
	has_module "$1" updates/dkms
	install -D "/lib/modules/$1"/updates/dkms/resctrl_rs.ko* "$2/$1"

	sed -i 's/before/after/' /etc/apt/sources.list
	apt-get update
	mount -t tmpfs -o noexec tmpfs /var/tmp
	says "Building for Linux $release" apt-get dist-upgrade
	has_module "$release" updates/dkms
	has_module "$1" updates/dkms
	[ "$(grep -c 'resctrl-rs: WARNING' $log)" = 0 ]
	source=$(field Version linux-source)
	echo "Built for $(field Version "linux-headers-$release"), while linux-source is at $source."
	install "/lib/modules/$release"/updates/dkms/resctrl_rs.ko* "$2/$release"
}

# give_modules OLDER FOLDER: the guest's DKMS gets those builds, since compiling under emulation is too slow.
give_modules() {
	stand_in "$2/$1" "--$1"
	stand_in "$2/$release" "--$release"
}

"$@"
