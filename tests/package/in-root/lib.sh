# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# For the stages that run in a Debian root without booting it. Each file here is run as
# `bash FILE RELEASE PACKAGES STAGE [ARGUMENT...]`, where PACKAGES is the folder of a release.
set -euxo pipefail
release=$1 packages=$2
shift 2
checkout=$(realpath "$(dirname "$0")/../../..")
headers=/usr/lib/modules/$release/build
backports=$(. /etc/os-release && echo "$VERSION_CODENAME-backports")
dkms_package=$(echo "$packages"/resctrl-rs-dkms_*.deb)
log=/var/log/package-test
cd /

# downloads RELEASE: prints the folder in which the cache has that kernel's packages.
downloads() { dirname /cache/kernels/*/packages/linux-headers-"$1"_*.deb; }

# shellcheck disable=SC2016 # a format of dpkg-query
field() { dpkg-query -Wf "\${$1}" "$2"; }

said() { grep -F "resctrl-rs: $1" $log; }

# says TEXT COMMAND...: the command must succeed, and the package say TEXT.
says() {
	"${@:2}" 2>&1 | tee $log
	said "$1"
}

# refused TEXT COMMAND...: the command must fail, and the package say TEXT.
refused() {
	if "${@:2}" >$log 2>&1; then
		echo "not refused: ${*:2}"
		return 1
	fi
	said "$1" || { cat $log && return 1; }
}

# has_module RELEASE FOLDER: the kernel has one copy of the module, in that folder, and mount would find it.
has_module() {
	local file
	file=$(find "/lib/modules/$1/" -name 'resctrl_rs.ko*')
	[ "${file%/*}" = "/lib/modules/$1/$2" ]
	[ "$(modinfo -k "$1" --filename resctrl_rs)" = "$file" ]
	modprobe --set-version "$1" --resolve-alias fs-resctrl | grep -x resctrl_rs
}

# stand_in MODULE [SUFFIX]: DKMS takes MODULE in place of compiling, and does all else as ever. The
# SUFFIX -VERSION confines that to one version, and --RELEASE to one kernel.
stand_in() {
	local copy=/var/lib/stand-in${2:-}.ko
	xz -dcf "$1" >"$copy"
	strip --strip-debug "$copy"
	mkdir -p /etc/dkms
	echo "MAKE[0]='cp $copy resctrl_rs.ko'" >"/etc/dkms/resctrl-rs${2:-}.conf"
}

# ready_built FOLDER: prints the path of a copy of the ready-built module among those packages.
ready_built() {
	dpkg-deb --fsys-tarfile "$1/resctrl-rs-modules-$release"_*.deb |
		tar -xO --wildcards '*/resctrl_rs.ko' >/var/lib/ready-built.ko
	echo /var/lib/ready-built.ko
}

# make_package FOLDER NAME VERSION [DEPENDS]: packs FOLDER as FOLDER.deb.
make_package() {
	mkdir -p "$1/DEBIAN"
	printf '%s\n' "Package: $2" "Version: $3" 'Architecture: amd64' ${4:+"Depends: $4"} \
		'Maintainer: resctrl-rs developers <resctrl-rs@example.invalid>' 'Description: for a test' >"$1/DEBIAN/control"
	dpkg-deb -Znone --build "$1"
	rm -r "$1"
}
