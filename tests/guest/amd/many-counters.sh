#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Every assignable counter that CPUID reports is used, beyond the 32 of Turin.
#
# machines: turin
# emulator: cpuid.80000020.5.ebx=45
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl
shows info/L3_MON/num_mbm_cntrs '0=70;1=70'
# shellcheck disable=SC2046 # a list
mkdir $(seq 35 | sed 's|^|mon_groups/g|')
shows info/L3_MON/available_mbm_cntrs '0=0;1=0'
transfer mon_groups/g34 0 9
counts mon_groups/g34 0 mbm_local_bytes 9
counts mon_groups/g2 0 mbm_local_bytes 0
shows mon_groups/g35/mon_data/mon_L3_00/mbm_local_bytes Unassigned
rmdir mon_groups/g33
shows info/L3_MON/available_mbm_cntrs '0=2;1=2'
