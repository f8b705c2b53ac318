# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Makes the root of a server that runs containers and Prometheus, on either of two kernels.
# shellcheck source=tests/package/in-root/lib.sh
. "$(dirname "$0")/lib.sh"

# node RELEASE: that of Debian's default kernel. QEMU is given the kernel, so only modules are needed.
node() {
	local modules=(ext4 jbd2 mbcache crc16 crc32c_generic virtio_blk autofs4 overlay)
	cp /var/lib/policy-rc.d /usr/sbin/
	apt-get update
	apt-get install --yes containerd runc podman crun dbus prometheus curl jq busybox-static bsdutils
	apt-get distclean
	rm /usr/sbin/policy-rc.d
	# Each journey starts what it needs.
	systemctl disable containerd prometheus
	rm -f /etc/systemd/system/*.wants/podman*

	modules=("${modules[@]/#/*/}")
	dpkg-deb --fsys-tarfile /cache/kernels/*/packages/linux-image-"$1"_*.deb |
		tar -x --wildcards "${modules[@]/%/.ko.xz}" '*/modules.builtin*' '*/modules.order'
	dpkg-deb --fsys-tarfile "$(downloads "$release")"/linux-modules-*.deb | tar -x --wildcards '*/overlay.ko.xz'
	depmod -a "$1"
	depmod -a "$release"
}

"$@"
