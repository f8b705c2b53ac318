#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A domain that was offline during a mount gets the CDP state of that mount.
#
# machines: sapphirerapids rome

. "${0%/*}/../lib.sh"

# AMD has the switch in every CPU, Intel one in each cache.
cdp_is() {
	equal 'CDP in domain 1' "$(rdtemu dump | sed -n 's/^l3_cdp 1 //p' | tr ' ' '\n' | uniq)" "$1"
}

offline 2 3
mount_resctrl cdp
online 2 3
cdp_is 1
echo 'L3CODE:1=3' >schemata
equal 'code mask' "$(rdtemu get l3_mask 1 1)" 3

offline 2 3
unmount_resctrl
mount_resctrl
online 2 3
cdp_is 0
rdtemu dump
