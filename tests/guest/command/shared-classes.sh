#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl counts classes as the driver does when groups share them.
#
# machines: icelake
# drivers: rust
# kernels: stock rt

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

boxes() {
	printf 'mount: [%s]\npartitions:\n  p:\n    l3Allocation: 100%%\n    classes:\n' "$1"
	for number in $(seq 20); do
		echo "      box$number: {l3Allocation: $((number % 3 * 25 + 25))%}"
	done
}

! said=$(boxes '' | resctrl apply - 2>&1) || fail "21 groups had 15 classes"
says 'need 21 classes.* shared_closids'
boxes shared_closids,debug >"$WORK/file"
succeeds apply "$WORK/file"
succeeds set box1 --mb 50%
equal 'classes in use' "$(cat $ROOT/ctrl_hw_id $ROOT/*/ctrl_hw_id | sort -u | wc -l)" 5
succeeds status
says '^Classes +10 of 15 free'

# Every class is in use, and none has the whole cache that a new group starts with.
unmount_resctrl
{
	printf 'mount: [shared_closids]\npartitions:\n  p:\n    l3Allocation: 100%%\n    classes:\n'
	for bits in 0 1 2 3 4 5 6 7 8 9 10 11 0-1 1-2; do
		echo "      a$bits: {l3Allocation: $bits}"
	done
	printf '      %s: {l3Allocation: 0-5}\n' system/default z
} >"$WORK/file"
succeeds apply "$WORK/file"
succeeds status
says '^Classes +0 of 15 free'

: >"$WORK/file"
declines 'file is empty' apply --prune "$WORK/file"
