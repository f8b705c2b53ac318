#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The module's hotplug callback follows the C driver's, even if an earlier state is free.
#
# machines: sapphirerapids
# drivers: takeover

. "${0%/*}/../lib.sh"

states=$(tr -d ' ' </sys/devices/system/cpu/hotplug/states)
state_of() {
	echo "$states" | sed -n "s|:$1\$||p"
}

ours=$(state_of fs/resctrl_rs:online)
between "the C driver's state" "$(state_of 'x86/resctrl/cat:online:')" 1 $((ours - 2))
# The module has passed over a free state, as it would over one before the C driver's.
no_line 'the state before ours' "$states" "^$((ours - 1)):"
