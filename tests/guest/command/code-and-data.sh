#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl set gives shares of both caches under CDP, and keeps the masks that no flag names.
#
# machines: sapphirerapids
# kernels: stock rt 6.12 6.1

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

mount_resctrl cdp
succeeds set db --l3 0xf --l2 25%
allocated db L3CODE f
allocated db L3DATA f
allocated db L2 '0=f;1=f;2=f;3=f'

printf 'L3CODE:0=3;1=3\nL3DATA:0=c;1=c\n' >db/schemata
succeeds set db --exclusive --take
shows db/mode exclusive
allocated db L3CODE 3
allocated db L3DATA c
allocated . L3CODE 7ff0
allocated . L2 '0=fff0;1=fff0;2=fff0;3=fff0'
