#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl doctor names what an erratum or rdt= keeps off, and the parameter that brings it back.
#
# machines: cascadelake
# append: rdt=!mbmlocal
# kernels: stock rt 6.12

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/module.sh"

mount_resctrl
succeeds doctor
says 'erratum .* keeps l3cat off' 'fix: .*rdt=(!mbmlocal,)?l3cat'
says "kernel's boot parameter rdt= switches off mbmlocal\." 'fix: .*rdt=mbmlocal'
declines 'an erratum .* keeps l3cat off; .resctrl doctor' set db --l3 25%
echo 'partitions: {all: {l3Allocation: 100%}}' >"$WORK/file"
succeeds apply "$WORK/file"
says 'l3Allocation has no effect: .* an erratum'

if rust_driver; then
	unmount_resctrl
	eventually rmmod resctrl_rs
	load_module ok 'rdt=l3cat,!mba'
	mount_resctrl
	succeeds doctor
	says "module's parameter rdt= switches off mba\." 'fix: .*rdt=l3cat,mba'
	advice=$(echo "$said" | sed -n "s/.*options resctrl_rs \(rdt=.*mbmlocal\)' >>.*/\1/p")
	succeeds set db --l3 25%

	# The advice is a further line of options, which modprobe passes after the earlier ones.
	unmount_resctrl
	eventually rmmod resctrl_rs
	load_module ok "rdt=l3cat,!mba $advice"
	mount_resctrl
	mentions events "$(cat "$ROOT/info/L3_MON/mon_features")" mbm_local_bytes
	succeeds doctor
	equal 'what is off' "$(echo "$said" | grep -o 'switches off [^.]*')" 'switches off mba'

	# Nobody is told to switch on what has an erratum, without being told of that.
	unmount_resctrl
	eventually rmmod resctrl_rs
	load_module ok 'rdt=!l3cat'
	mount_resctrl
	succeeds doctor
	says 'erratum .* keeps l3cat off' "fix: echo '[^']*' >>/etc/modprobe.d/resctrl-rs.conf\$"
fi
