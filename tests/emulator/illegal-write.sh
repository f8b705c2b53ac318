#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Writes a mask with a hole. The script succeeds, but the run must not.

printf '\5\0\0\0\0\0\0\0' |
	/usr/bin/dd of=/dev/cpu/0/msr bs=8 seek=$((0xc90)) oflag=seek_bytes status=none
exit 0
