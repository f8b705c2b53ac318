#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Allocation example 3: cores 4-7 get half of the cache, whatever runs on them.
#
# machines: example-20bit
# topology: sockets=1,cores=8

. "${0%/*}/../lib.sh"

mount_resctrl
printf 'L3:0=3ff\nMB:0=50\n' >schemata
mkdir p0
printf 'L3:0=ffc00\nMB:0=50\n' >p0/schemata
echo F0 >p0/cpus

shows p0/cpus f0
shows p0/cpus_list 4-7
shows cpus_list 0-3
holds 'l3_mask 0' '3ff ffc00'
holds 'mba 0' '50 50'
equal 'CLOSID by CPU' "$(rdtemu cpus | grep -o 'closid=[0-9]*' | cut -d= -f2 | xargs)" '0 0 0 0 1 1 1 1'
record_files .
rdtemu dump
