#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Some of Skylake's masks and throttles read back as others. A load, a switch of CDP and a suspend
# all leave them as they were written.
#
# machines: skylake
# emulator: suspend=on
# rdt: cmt,mbmtotal,mbmlocal,l3cat
# append: no_console_suspend hpet=disable
# drivers: rust
# kernels: stock

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/suspend.sh"
. "${0%/*}/../lib/module.sh"

# keeps_registers DOMAIN COMMAND...
keeps_registers() {
	local lines="^(l3_mask|l3_cdp|mba) $1 " before
	shift
	before=$(rdtemu dump | grep -E "$lines")
	"$@"
	equal "registers after $*" "$(rdtemu dump | grep -E "$lines")" "$before"
}

unload_module
write_register 0 0xc90 '\0\x04\0\0\0\0\0\0'
write_register 0 0xd50 '\x1e\0\0\0\0\0\0\0'
holds 'l3_mask 0' 400
keeps_registers 0 load_module ok rdt=cmt,mbmtotal,mbmlocal,l3cat

# A CPU that comes online with CDP off has to reset its cache before it switches CDP on.
rejoin_without_cdp() {
	offline 3
	for register in $(seq $((0xc90)) $((0xc9f))); do
		write_register 2 "$register" '\xff\x07\0\0\0\0\0\0'
	done
	write_register 2 0xc81 '\0\0\0\0\0\0\0\0'
	online 3
}

mount_resctrl cdp
mkdir p0
printf 'L3CODE:0=400;1=400\nMB:0=70;1=80\n' >p0/schemata
holds 'l3_mask 0' '7ff 7ff 7ff 400'
keeps_registers 1 rejoin_without_cdp
keeps_registers 0 suspend_to_ram
unmount_resctrl

# The controller's throttle stays at its lowest level here, so the controller never writes it again.
at_lowest_level() {
	[ "$(rdtemu get mba 1 1)" = 90 ]
}

mount_resctrl cdp,mba_MBps,debug
make_group p0
rdtemu traffic domain=1 closid=1 rmid="$(cat p0/mon_hw_id)" mbps=8000 >/dev/null
echo MB:1=10 >p0/schemata
eventually at_lowest_level
keeps_registers 1 rejoin_without_cdp
