# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Makes Debian roots in the cache, and boots their disks under systemd. Call take_roots first.
# $part names the log, and $packages is the folder of a release.
# shellcheck source=tools/dev/setup/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../tools/dev/setup/common.sh"
here=$checkout/tests/package
setup=$checkout/tools/dev/setup
roots=$cache/package-test
roots_inside=/cache/package-test

stage() { logged "$1" "$cache/logs/package-$part.log" "${@:2}"; }

# in_root ROOT FILE STAGE ARGUMENT...: runs a stage of in-root/FILE.sh.
in_root() { "$setup/enter" "$roots/$1" bash "$here/in-root/$2.sh" "$release" "$packages" "${@:3}"; }

remove() { "${as_root[@]}" rm -rf --one-file-system "${@/#/$roots/}"; }

copy_root() {
	remove "$2"
	"${as_root[@]}" cp -a "$roots/$1" "$roots/$2"
}

make_server() {
	"${as_root[@]}" "$setup/bootstrap" "$roots/server"
	in_root server roots server
}

need_server() { step package-server "$root_key" "Making a Debian server with systemd" make_server; }

make_node() {
	copy_root server node
	in_root node node node "$("$setup/kernel" "$stable_series" release)"
}

need_node() {
	need_server
	step package-node "$root_key $("$setup/kernel" "$stable_series" release) $(digest <"$here/in-root/node.sh")" \
		"Adding container runtimes and Prometheus to a copy of the server" make_node
}

make_disk() {
	remove "$1.img"
	"$setup/enter" "$roots/server" mke2fs -q -t ext4 -d "$roots_inside/$1" "$roots_inside/$1.img" 6G
}

# boot ROOT SCRIPT [OPTION...]: one life of the machine whose disk was made from ROOT. With one CPU,
# QEMU cannot trip over the kernel's patching of itself, which here could not be retried.
boot() {
	"$checkout/tools/vm" run --driver in-tree --topology sockets=1,cores=1 --memory 1024 \
		--root $roots_inside/server --disk "$roots_inside/$1.img" --timeout 2400 \
		--env "PACKAGES=/run/vm/src/${packages#"$checkout"/}" "${@:3}" "$here/journeys/$2.sh"
}

# boot_node SCRIPT [OPTION...]
boot_node() { boot node "$1" --root $roots_inside/node --memory 2048 --timeout 1500 "${@:2}"; }

# One run at a time has the roots and their disks.
take_roots() {
	export RESCTRL_NO_BUILD=1
	release=$("$setup/kernel" stock release)
	root_key="$release $(digest <"$here/in-root/roots.sh")"
	mkdir -p "$roots"
	exec 8>"$cache/locks/package-test"
	flock 8
}
