#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A Broadwell with 144 RMIDs counts too little above RMID 127.
#
# machines: broadwell

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

mount_resctrl debug
corrects_erratum 127
