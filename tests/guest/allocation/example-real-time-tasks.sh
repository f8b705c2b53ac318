#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Allocation example 2: two real-time tasks each get a quarter of one cache.
#
# machines: example-20bit

. "${0%/*}/../lib.sh"

mount_resctrl
printf 'L3:0=3ff;1=fffff\nMB:0=50;1=100\n' >schemata

start_sleeper
first=$pid
mkdir p0
echo 'L3:0=f8000;1=fffff' >p0/schemata
echo "$first" >p0/tasks

start_spinner 1
mkdir p1
echo 'L3:0=7c00;1=fffff' >p1/schemata
echo "$pid" >p1/tasks

members p0 "$first"
members p1 "$pid"
eventually cpu_has_closid 1 2
stop "$pid"
runs_as p0 0 1
holds 'l3_mask 0' '3ff f8000 7c00'
holds 'l3_mask 1' 'fffff fffff fffff'
holds 'mba 0' '50 0 0'

printf 'L3:0=f8000;1=fffff\nMB:0=20;1=100\n' >p0/schemata
printf 'L3:0=7c00;1=fffff\nMB:0=20;1=100\n' >p1/schemata
holds 'mba 0' '50 80 80'
holds 'mba 1' '0 0 0'
record_files .
rdtemu dump
