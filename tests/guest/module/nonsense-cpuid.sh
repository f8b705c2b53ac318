#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A feature that CPUID describes with nonsense stays off, with a log line. The others work.
#
# machines: sapphirerapids
# drivers: none
# emulator: cpuid.f.1.ebx=0,cpuid.10.2.eax=0,cpuid.10.3.eax=fff

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

load_module ok
mentions log "$log" 'monitoring.*scale' 'L2.*ways' 'MB.*delay'
mount_resctrl
lists info 'L3 last_cmd_status'
mkdir p0
accepts p0/schemata 'L3:1=f\n' '    L3:0=7fff;1=f'
runs_as p0 2 1
