#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Pseudo-locking is refused where the prefetchers cannot be switched off.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
refuses EINVAL p0/mode pseudo-locksetup 'support'
runs_as p0 1 1
