#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Allocation example 4: an exclusive group on two L2 caches.
#
# machines: example-l2

. "${0%/*}/../lib.sh"

# The specification quotes these messages; the C driver has since capitalised them.
reason_is() {
	local line
	read -r line <info/last_cmd_status
	rust_driver || line=$(echo "$line" | tr '[:upper:]' '[:lower:]')
	equal last_cmd_status "${line#the }" "$1"
}

mount_resctrl
shows schemata 'L2:0=ff;1=ff'
equal 'a mask with a hole' "$(testutil write schemata 'L2:0=f7\n')" EINVAL
reason_is 'mask f7 has non-consecutive 1-bits'

mkdir p0
echo 'L2:0=0x3;1=0x3' >p0/schemata
shows p0/mode shareable
equal 'exclusive with an overlap' "$(testutil write p0/mode 'exclusive\n')" EINVAL
reason_is 'schemata overlaps'

echo 'L2:0=0xfc;1=0xfc' >schemata
echo exclusive >p0/mode
equal p0 "$(grep . p0/*)" p0/cpus:0 p0/mode:exclusive 'p0/schemata:L2:0=3;1=3' \
	'p0/size:L2:0=262144;1=262144'

mkdir p1
equal p1 "$(grep . p1/*)" p1/cpus:0 p1/mode:shareable 'p1/schemata:L2:0=fc;1=fc' \
	'p1/size:L2:0=786432;1=786432'
shows info/L2/bit_usage '0=SSSSSSEE;1=SSSSSSEE'

equal 'overlap with p0' "$(testutil write p1/schemata 'L2:0=0x1;1=0x1\n')" EINVAL
reason_is 'overlaps with exclusive group'
holds 'l2_mask 0' 'fc 3 fc'
holds 'l2_mask 1' 'fc 3 fc'
record_files .
rdtemu dump
