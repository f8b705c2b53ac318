#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# io_alloc reserves the highest CLOSID for the cache that devices fill.
#
# machines: turin

. "${0%/*}/../lib.sh"

switch=info/L3/io_alloc
masks=info/L3/io_alloc_cbm
mount_resctrl
defer "echo 0 >$ROOT/$switch"
shows $switch disabled
refuses EINVAL $masks '0=f' io_alloc

for number in $(seq 15); do
	mkdir "p$number"
done
refuses ENOSPC $switch 1 p15
rmdir p*

accepts $switch '1\n' enabled
holds 'ext_config 1' '3 3'
accepts $masks '0=f\n' '0=f;1=ffff'
equal 'mask of CLOSID 15' "$(rdtemu get l3_mask 0 15)" f
accepts $masks '*=f0\n' '0=f0;1=f0'
refuses EINVAL $masks '0=1;7=f' 7
refuses EINVAL $masks '0=10000' 10000
echo 'L3:0=3f' >schemata
shows info/L3/bit_usage '0=00000000HHXXSSSS;1=SSSSSSSSXXXXSSSS'

for number in $(seq 14); do
	mkdir "p$number"
done
returns ENOSPC mkdir p15
accepts $switch '0\n' disabled
holds 'ext_config 1' '1 1'
mkdir p15
