#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Lines are padded and ordered as clients parse them, and can be written back.
#
# machines: sapphirerapids

. "${0%/*}/../lib.sh"

mount_resctrl
shows schemata '    MB:0=100;1=100' '    L2:0=ffff;1=ffff;2=ffff;3=ffff' '    L3:0=7fff;1=7fff'
accepts schemata "$(cat schemata)\\n" "$(cat schemata)"
equal 'L2 ids' "$(cat /sys/devices/system/cpu/cpu*/cache/index2/id | xargs)" '0 1 2 3'
unmount_resctrl

mount_resctrl cdp
shows schemata '    MB:0=100;1=100' '    L2:0=ffff;1=ffff;2=ffff;3=ffff' \
	'L3DATA:0=7fff;1=7fff' 'L3CODE:0=7fff;1=7fff'
