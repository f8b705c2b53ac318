#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The throttle opens again when the load falls below the limit, or the limit is lifted.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/bandwidth.sh"

load 4000
limit 1000
eventually delay_within 70 90
load 0
load 800
eventually delay_within 0 0

# No setting delivers as little as this.
load 4000
limit 100
eventually delay_within 90 90
settles_at 390 410
limit 4294967295
eventually delay_within 0 0

limit 100
eventually delay_within 90 90
limit 3000
eventually delay_within 20 30

# The next owner of the CLOSID inherits neither limit nor throttle.
limit 100
eventually delay_within 90 90
rmdir p0
mkdir p1
shows p1/schemata 'MB:0=4294967295;1=4294967295' 'L3:0=fff;1=fff'
delay_within 0 0

# A group without any traffic waits at the tightest setting, which its next load opens again.
echo 'MB:1=1000' >p1/schemata
load 0
eventually delay_within 90 90
RMID=$(rmid_of p1)
load 200
eventually delay_within 0 0
