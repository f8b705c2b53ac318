#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Text as people and other systems type it acts as its clean form.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir p0
while read -r text; do
	printf 'L3:0=fff;1=fff\nMB:0=100\n' >p0/schemata
	accepts p0/schemata "$text" 'MB:0=50;1=100' 'L3:0=f;1=f0'
done <<'END'
L3:0=f;1=f0\nMB:0=50
\n\nL3:0=f;1=f0\n \n\nMB:0=50\n\n
\tL3 : 0 = f ; 1 = f0 ; \n MB: 0 =50\n
l3:0=F;1=0XF0\nmb:0=50\n
L3:0=f;1=f0\r\nMB:0=50\r\n\r\n
\xef\xbb\xbfL3:0=f;1=f0\r\nMb:0=50
END
holds 'l3_mask 1' 'fff f0'

for text in 0x4 '0X04\n' '00000000,00000004\n' '0x00000000,00000000,00000004' ' 4 \r\n' '\xef\xbb\xbf4'; do
	echo 0 >p0/cpus
	accepts p0/cpus "$text" 4
done
for text in 1-2 ' 1, 2\r\n' '\xef\xbb\xbf1-2\n'; do
	echo 0 >p0/cpus
	accepts p0/cpus_list "$text" 1-2
done

echo 'L3:0=300;1=300' >schemata
for text in exclusive ' exclusive \n' 'EXCLUSIVE\n' '\xef\xbb\xbfExclusive\r\n'; do
	echo shareable >p0/mode
	accepts p0/mode "$text" exclusive
done

start_sleeper
a=$pid
start_sleeper
b=$pid
for text in "$a\\n$b\\n" "$a $b" "\\n $a\\t$b \\r\\n" "\\xef\\xbb\\xbf$a,\\r\\n$b"; do
	echo "$a,$b" >tasks
	equal "$text" "$(testutil write p0/tasks "$text")" ok
	members p0 "$a" "$b"
done
accepts info/L3_MON/max_threshold_occupancy '\xef\xbb\xbf 73728 \r\n' 73728
