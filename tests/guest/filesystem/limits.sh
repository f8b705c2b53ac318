#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Up to each documented limit a command works; one step beyond, it is refused.
#
# machines: icelake
# drivers: rust

. "${0%/*}/../lib.sh"

# write_padded BYTES TEXT: blank lines, then TEXT at the very end of the write.
write_padded() {
	{ yes '' | head -c $(($1 - ${#2})); printf %s "$2"; } | testutil write p0/schemata -
}

mount_resctrl
mkdir p0
equal '65536 bytes' "$(write_padded 65536 L3:0=f)" ok
equal '65537 bytes' "$(write_padded 65537 L3:0=3)" E2BIG
explains 65536
holds 'l3_mask 0' 'fff f'

start_sleeper
equal '4097 ids' "$(yes "$pid" | head -n 4097 | testutil write p0/tasks -)" E2BIG
explains 4096
members p0
equal '4096 ids' "$(yes "$pid" | head -n 4096 | testutil write p0/tasks -)" ok
members p0 "$pid"

returns ok mkdir "$(printf %0255d 7)"
returns ENAMETOOLONG mkdir "$(printf %0256d 7)"
returns ENAMETOOLONG mkdir "mon_groups/$(printf %0256d 7)"
