#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Runs the six selftests, each with the traffic that it needs, and then checks what the suite lets
# pass: a skipped test, a dropped measurement, a cache too small for its tolerance.
set -eu

BUILT=/src/build/kselftest
LOG=/tmp/log
CPU=1

fail() {
	echo "FAIL: $*" >&2
	exit 1
}

selftest() {
	/tmp/resctrl_tests -p $CPU "$@" 2>&1 | tee -a $LOG
}

# figures LABEL: the numbers that follow LABEL in the log.
figures() {
	sed -n "s/^# $1\([0-9]*\)\$/\1/p" $LOG
}

cd /tmp
cp $BUILT/resctrl_tests .
insmod $BUILT/imc/emulated_imc.ko

# MBA drops what it measures below 2500 MiB/s, which emulated loads never reach. A synthetic
# source on the benchmark's CPU stands in for them.
rdtemu traffic cpu=$CPU mbps=30000
selftest -t mba -b fill_buf 65536
rdtemu traffic mbps=0
figures 'avg_bw_imc: ' | awk '$1 > last { rises++ } { last = $1 } END { exit rises != 10 }' ||
	fail "MBA did not measure ten rising bandwidths"

# The others work on the benchmark's own accesses.
rdtemu cache on
selftest -t mbm -b fill_buf $((16 << 20))
selftest -t cmt,cat
[ "$(figures 'Percent diff=')" -le 15 ] || fail "CMT's occupancy is off by more than 15%"
figures 'Average LLC val: ' | tail -n +2 |
	awk 'NR == 1 { first = $1 } END { exit $1 <= 2 * first }' ||
	fail "L3_CAT's misses did not double as its mask shrank"

for name in MBM MBA CMT L3_CAT L3_NONCONT_CAT L2_NONCONT_CAT; do
	grep -qx "ok [0-9]* $name: test" $LOG || fail "$name did not pass"
done
echo "All six tests passed on the $DRIVER driver."
