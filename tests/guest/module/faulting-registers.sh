#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# When CPUID promises registers that fault, the module blames the hypervisor and does not load.
#
# machines: hypervisor
# drivers: none

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/module.sh"

refuses_to_load ENODEV 'hypervisor'
absent $ROOT
