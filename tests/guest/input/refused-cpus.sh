#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A CPU that the machine lacks, or a malformed set, is refused.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
echo 1 >p0/cpus_list
refuses EOVERFLOW p0/cpus 10
refuses ERANGE p0/cpus_list 2,4
refuses EINVAL p0/cpus_list 3-2
refuses EINVAL p0/cpus xyz
