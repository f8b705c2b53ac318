#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A feature with more ids than its registers could hold stays off, with a log line.
#
# machines: genoa
# drivers: none
# emulator: cpuid.f.1.ecx=7fffffff,cpuid.10.1.edx=ffff,cpuid.80000020.2.eax=40

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

load_module ok
mentions log "$log" 'monitoring.*RMIDs' 'L3.*classes' 'SMBA.*width'
mount_resctrl
lists info 'MB last_cmd_status'
mkdir p0
echo 'MB:1=8' >p0/schemata
holds 'mba 1' '2048 8'
