#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What each processor offers by default: CPUID, the Haswell probe, and what errata switch off.
#
# machines: icelake haswell broadwell skylake cascadelake sapphirerapids graniterapids apollolake rome genoa turin

. "${0%/*}/../lib.sh"

value() {
	cat "info/$1" 2>/dev/null || echo -
}

mount_resctrl
actual=$(for file in L3/cbm_mask L3/num_closids L3/min_cbm_bits L3/shareable_bits L2/cbm_mask \
	L2/num_closids MB/num_closids SMBA/num_closids L3_MON/num_rmids; do value $file; done | xargs)
equal "$MACHINE" "$actual" "$(awk -v machine="$MACHINE" '$1 == machine { $1 = ""; print }' <<END | xargs
haswell        fffff  4 2 c0000 -    - -  -  72
broadwell      fffff 16 1 c0000 -    - -  -  144
skylake        -      - - -     -    - 8  -  -
cascadelake    -      - - -     -    - 8  -  208
icelake        fff   15 1 c00   -    - 15 -  288
sapphirerapids 7fff  15 1 6000  ffff 8 15 -  352
graniterapids  ffff  15 1 c000  ffff 8 15 -  288
apollolake     -      - - -     ff   4 -  -  -
rome           ffff  16 0 0     -    - 16 -  256
genoa          ffff  16 0 0     -    - 16 16 256
turin          ffff  16 0 0     -    - 16 16 4096
END
)"

if [ "$MACHINE" = haswell ]; then
	shows info/L3_MON/mon_features llc_occupancy
	refuses EINVAL schemata 'L3:0=1' 2
fi
