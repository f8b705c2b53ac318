#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The guest of tests/package/secure-boot. Each folder in /out/loads and /out/refused holds a kernel's
# modules, and /out/check has the commands that end the page.

# shellcheck source=tests/guest/lib.sh
. /src/tests/guest/lib.sh

# check FOLDER: runs those commands with kmod's programs, not BusyBox's.
check() {
	echo "$1"
	mount --bind "$1" "/usr/lib/modules/$(uname -r)"
	PATH=/usr/sbin:/usr/bin /usr/bin/bash -ec 'sudo() { "$@"; }; . /out/check' >"$WORK/said" 2>&1
}

for folder in /out/refused/*; do
	if check "$folder"; then fail "$folder was loaded"; fi
	mentions "$folder" "$(cat "$WORK/said")" 'Key was rejected by service'
	absent /sys/module/resctrl_rs
done

for folder in /out/loads/*; do
	check "$folder" || fail "$folder: $(cat "$WORK/said")"
	mentions "the signer of $folder" "$(cat "$WORK/said")" 'DKMS module signing key|MOK'
	# An unsigned module would add E.
	equal "the taint of $folder" "$(cat /sys/module/resctrl_rs/taint)" O
	mount_resctrl
	[ -e info/cgroups ] || fail "the module does not provide resctrl"
	unmount_resctrl
	rmmod resctrl_rs
done
