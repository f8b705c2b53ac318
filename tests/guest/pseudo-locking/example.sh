#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The pseudo-locking example: two bits of L2 cache 1 become a device that a program maps.
#
# machines: apollolake

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
shows info/L2/bit_usage '0=SSSSSSSS;1=SSSSSSSS'
echo 'L2:1=0xfc' >schemata
shows info/L2/bit_usage '0=SSSSSSSS;1=SSSSSS00'
mkdir newlock
echo pseudo-locksetup >newlock/mode
echo 'L2:1=0x3' >newlock/schemata

shows newlock/mode pseudo-locked
shows info/L2/bit_usage '0=SSSSSSSS;1=SSSSSSPP'
shows newlock/size 'L2:1=262144'
equal device "$(stat -c '%A %u:%g' $DEVICE)" 'crw------- 0:0'
maps ok $DEVICE 4096
holds 'l2_mask 1' 'fc 3'
record_files .
rdtemu dump
