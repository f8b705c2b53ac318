# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Makes the two roots that the cache keeps.
# shellcheck source=tests/package/in-root/lib.sh
. "$(dirname "$0")/lib.sh"

# Without the thousands of modules that a guest has no use for, and that depmod would read.
server() {
	{
		echo 'path-exclude=/usr/lib/modules/*.ko.xz'
		printf 'path-include=/usr/lib/modules/*/%s.ko.xz\n' ext4 jbd2 mbcache crc16 virtio_blk autofs4
	} >/etc/dpkg/dpkg.cfg.d/few-modules
	apt-get update
	apt-get install --yes systemd-sysv kmod e2fsprogs intel-cmt-cat sudo
	apt-get install --yes -t "$backports" "$(downloads "$release")"/linux-{binary,modules}-*.deb
	# Reading the lists, and running these units, would take most of a guest's time.
	apt-get distclean
	systemctl mask modprobe@.service getty-static.service e2scrub_reap.service timers.target \
		systemd-logind.service {dev-hugepages,dev-mqueue,sys-kernel-debug,sys-kernel-tracing}.mount
	depmod -a "$release"
	systemd-machine-id-setup
	# A real server lets packages start services.
	mv /usr/sbin/policy-rc.d /var/lib/
}

# A copy of the server, with what the DKMS package needs. The package that runs the kernel's hooks is
# only downloaded.
builder() {
	cp /var/lib/policy-rc.d /usr/sbin/
	apt-get update
	apt-get install --yes -t "$backports" "linux-headers-$release" linux-base libelf-dev
	apt-get satisfy --yes "$(dpkg-deb --field "$dkms_package" Depends)" tiny-initramfs
	echo AUTO_MODULES=no | install -Dm 644 /dev/stdin /etc/tiny-initramfs/tiny-initramfs.conf
	(cd /var/lib && apt-get download "linux-image-$release")
	apt-get distclean
	rm /usr/sbin/policy-rc.d
}

"$@"
