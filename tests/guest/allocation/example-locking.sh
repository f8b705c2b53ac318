#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The locking examples: flock on the root lets rivals reserve cache without taking the same bits.
#
# machines: example-20bit

. "${0%/*}/../lib.sh"

mount_resctrl
equal flock "$(testutil flock $ROOT shared unlock exclusive unlock)" \
	'shared: reader ok, writer EAGAIN' 'unlock: reader ok, writer ok' \
	'exclusive: reader EAGAIN, writer EAGAIN' 'unlock: reader ok, writer ok'
equal 'listing under a shared lock' "$(/usr/bin/flock -s $ROOT/ find $ROOT)" "$(find $ROOT)"

# Takes the lowest unused bit of cache 0. The pause makes the rivals collide unless they lock.
reserve() {
	local usage
	/usr/bin/flock 9
	usage=$(cut -d';' -f1 info/L3/bit_usage)
	usage=${usage##*0}
	sleep 0.2
	mkdir "$1"
	printf 'L3:0=%x\n' $((1 << ${#usage})) >"$1/schemata"
}

echo 'L3:0=ffff0' >schemata
for name in a b c; do
	reserve $name 9<$ROOT &
done
wait
holds 'l3_mask 0' 'ffff0 1 2 4'
rdtemu dump
