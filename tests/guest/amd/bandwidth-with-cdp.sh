#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With cdp, AMD takes a class's limits from the even register of its pair (APM 19.4.5.3, 19.4.6.3).
#
# machines: genoa
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/monitoring.sh"

# flows GROUP KIND: tells whether the hardware lets any such traffic of GROUP through.
flows() {
	local before after
	before=$(in_group "$1" 0 rdtemu truth) || fail "cannot read the traffic of $1"
	in_group "$1" 0 rdtemu traffic mbps=1000 kind="$2" || fail "cannot start traffic in $1"
	rdtemu traffic mbps=0
	after=$(in_group "$1" 0 rdtemu truth) || fail "cannot read the traffic of $1"
	[ "$(field total "$after")" -gt "$(field total "$before")" ]
}

mount_resctrl cdp
shows info/MB/num_closids 16
mkdir p1 p2
echo 'MB:0=0' >p1/schemata
echo 'SMBA:0=0' >p2/schemata
! flows p1 local || fail 'p1 escapes its limit'
flows p1 local-slow || fail 'p1 is held to the limit of p2'
! flows p2 local-slow || fail 'p2 escapes its limit'
flows p2 local || fail 'p2 is held to the limit of p1'

mkdir p3 p4 p5 p6 p7
returns ENOSPC mkdir p8
echo 'MB:1=7' >p7/schemata
equal 'the limit of class 7' "$(rdtemu get mba 1 14)" 7
unmount_resctrl
equal 'after the unmount' "$(rdtemu get mba 1 14)" 2048
