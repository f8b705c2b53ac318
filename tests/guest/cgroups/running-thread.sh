#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A running thread changes its ids without a context switch when it is bound, migrates or is unbound.
# On the real-time kernel such a thread starves RCU, and a migration hangs with either driver.
#
# machines: icelake
# drivers: rust
# kernels: stock debug 7.2 7.0

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/cgroups.sh"

mount_resctrl
mkdir a b
make_cgroups /t /a /b
start_spinner 2
migrate "$pid" /t/a
bind /t/a a
eventually cpu_has_closid 2 1
bind /t/b b

switches() {
	sed -n 's/^nonvoluntary_ctxt_switches:\t//p' "/proc/$pid/status"
}

# The kernel preempts the spinner now and then, and more often on a slow host. So one round trip
# without a context switch is proof. The emulated CPU may be asleep on the host when its interrupt comes.
moves_without_a_switch() {
	local before
	before=$(switches)
	migrate "$pid" /t/b
	eventually cpu_has_closid 2 2
	migrate "$pid" /t/a
	eventually cpu_has_closid 2 1
	[ "$(switches)" -eq "$before" ]
}
eventually moves_without_a_switch

unbind /t/a a
! cpu_has_closid 2 1 || fail 'CPU 2 has not noticed the end of the binding'
