#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The boot CPU and its cache come back from suspend to RAM as they were, and counts go on.
#
# machines: turin
# emulator: suspend=on
# append: no_console_suspend hpet=disable
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/suspend.sh"
. "${0%/*}/../lib/monitoring.sh"

first_domain() {
	rdtemu dump | grep '^[a-z0-9_]* 0 '
}

mount_resctrl cdp
echo 1 >info/L3CODE/io_alloc
mkdir p0
printf 'L3CODE:0=3\nL3DATA:0=f0\nMB:0=50\nSMBA:0=9\n' >p0/schemata
echo 0 >p0/cpus_list
transfer p0 0 1000
counts p0 0 mbm_total_bytes 1000
transfer p0 0 7
before=$(first_domain)
ids=$(rdtemu assoc)
# No driver knows of this, so it shows that the machine did lose its state.
rdtemu occupancy domain=0 rmid=99 bytes=64

suspend_to_ram

equal 'occupancy after the loss' "$(field occupancy "$(rdtemu truth domain=0 rmid=99)")" 0
equal registers "$(first_domain)" "$before"
equal ids "$(rdtemu assoc)" "$ids"
counts p0 0 mbm_total_bytes 1007
transfer p0 0 3
counts p0 0 mbm_total_bytes 1010
holds 'l3_cdp 1' '1 1'
