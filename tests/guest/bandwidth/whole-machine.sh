#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# MB_SYSTEM limits the sum of all domains, wherever the load is and as domains come and go.
#
# machines: icelake genoa
# drivers: rust

. "${0%/*}/../lib.sh"
OPTIONS=mba_system
. "${0%/*}/../lib/bandwidth.sh"

limits() {
	grep -h 'MB[:_]' "$@" | grep -v SMBA
}

mentions options "$(grep resctrl /proc/mounts)" mba_MBps,mba_system
absent info/MB_SYSTEM
equal limits "$(limits p0/schemata)" '       MB:0=4294967295;1=4294967295' 'MB_SYSTEM:0=4294967295'
refuses EINVAL p0/schemata 'MB_SYSTEM:1=100' 'no domain 1'
refuses EINVAL p0/schemata 'MB_SYSTEM:0=4294967296' 4294967296
echo 'MB_SYSTEM:0=3000' >p0/schemata
equal size "$(limits p0/size)" '       MB:0=4294967295;1=4294967295' 'MB_SYSTEM:0=3000'

load 6000
settles_at 2790 3150
rdtemu traffic id=1 domain=0 closid=1 rmid="$RMID" mbps=6000
settles_at 1395 1575

# A limit on one domain leaves the other more.
limit 1000
WATCHED=0
settles_at 1860 2100

# A domain that goes offline leaves its share to the other. Back online, it is limited again.
offline 2 3
settles_at 2790 3150
online 2 3
equal limits "$(limits p0/schemata)" '       MB:0=4294967295;1=4294967295' 'MB_SYSTEM:0=3000'
WATCHED='0 1'
settles_at 2790 3150

# The next owner of the class inherits no limit.
rmdir p0
mkdir p1
equal limits "$(limits p1/schemata)" '       MB:0=4294967295;1=4294967295' 'MB_SYSTEM:0=4294967295'
case $MACHINE in
genoa) holds 'mba 0' '2048 2048' ;;
*) holds 'mba 0' '0 0' ;;
esac

unmount_resctrl
mount_resctrl mba_MBps
refuses EINVAL schemata 'MB_SYSTEM:0=3000' MB_SYSTEM
