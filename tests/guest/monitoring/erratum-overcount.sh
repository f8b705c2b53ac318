#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A Broadwell with 24 RMIDs counts too much above RMID 15.
#
# machines: broadwell
# emulator: pmu=on,l3-size=2560,cpuid.f.0.ebx=17,cpuid.f.1.ebx=400,cpuid.f.1.ecx=17

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl debug
corrects_erratum 15
