#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Without RMIDs, there can be 4,096 groups.
#
# machines: allocation-only
# drivers: rust
# kernels: stock older 7.0 rt

. "${0%/*}/../lib.sh"

mount_resctrl shared_closids
seq 4095 | xargs mkdir
returns ENOSPC mkdir more
explains 4096
echo L3:0=3 >4095/schemata
runs_as 4095 0 1
runs_as 4094 0 0
rmdir 7
mkdir more
