#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The log names each feature that an erratum keeps off, with the word that forces it on.
#
# machines: cascadelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

unload_module
load_module ok
equal advice "$(echo "$log" | grep errata | grep -o 'rdt=[a-z0-9]*')" rdt=l3cat
unload_module
load_module ok rdt=l3cat
no_line advice "$log" errata
mount_resctrl
lists info 'L3 L3_MON MB last_cmd_status'
