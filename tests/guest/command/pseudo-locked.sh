#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl works beside groups in the pseudo-locking modes, and removes them.
#
# machines: broadwell
# kernels: stock 6.12

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

mount_resctrl
lock_region
prepare_region second

# The locked group has given its class back.
succeeds status
says '^/newlock .*pseudo-locked' '^/second .*pseudo-locksetup' '^Classes +14 of 16 free'
said=$(testutil as 1000 resctrl status 2>&1) || fail "status as a user: $said"
succeeds top --count 1 --interval 0.1
succeeds top --cgroups --count 1 --interval 0.1
succeeds export
succeeds run -- true
succeeds run --l3 25% -- true
succeeds set batch --l3 25%
succeeds set whole
allocated whole L3 "0=fffff;1=$REST"
resctrl save 2>/dev/null >"$WORK/file"
succeeds apply "$WORK/file"
! said=$(resctrl set second --cpus 1 2>&1) || fail "a group in pseudo-locksetup got a CPU"
says 'can only be removed'

succeeds remove second
absent second
# A change that needs the region's ways removes the region first.
echo 'partitions: {p: {l3Allocation: 100%, classes: {whole: }}}' >"$WORK/file"
succeeds apply --prune "$WORK/file"
absent newlock
allocated whole L3 fffff
