#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The command shows a limit that the hardware cannot hold, and works on a driver that does not tell.
#
# machines: icelake
# kernels: stock rt
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/bandwidth.sh"

succeeds set p0 --mb 1000MiB/s
echo mbm_local_bytes >$ROOT/p0/mba_MBps_event
succeeds status
says '^/p0 .* 1000 MiB/s per L3 \(local only\) '
echo mbm_total_bytes >$ROOT/p0/mba_MBps_event
succeeds status --json
no_line groups "$said" '"local_only": true'
load 8000 curve=steep

if ! rust_driver; then
	succeeds status --json
	says '"throttling": null'
	succeeds top --count 1 --interval 0.1 --json
	says '"over_limit_ratio":null'
	succeeds export
	no_line metrics "$said" throttled
	succeeds doctor
	exit
fi

# On a busy host the controller can miss most of a period, so each figure is waited for.
prints() {
	local pattern="$1"
	shift
	said=$(resctrl "$@") || true
	echo "$said" | grep -qE "$pattern"
}

eventually prints '^problem .*/p0 to its limit of 1000 MiB/s: in L3 1 alone it moves 1\.[78] GiB/s' doctor
says 'lowest level.*fewer cores'
eventually prints ' /p0 +MB=1000MiB/s +MB +(9[0-9]|100) +(9[0-9]|100)$' top --count 1 --interval 0.5
says 'GROUP +FENCE +BITING +THROTTLED% +OVER% ' ' / +- +- +- +-$'
eventually prints '"group":"/p0"[^}]*"over_limit_ratio":(0\.9|1)[^}]*"throttled_ratio":(0\.9|1)' \
	top --count 1 --interval 0.5 --json

succeeds status
says '^LIMITED GROUP +L3 +THROTTLED +OVER LIMIT$' '^/p0 +0 +0\.0 s +0\.0 s$' \
	'^/p0 +1 +[1-9][0-9.]* s +[1-9][0-9.]* s$'
said=$(testutil as 1000 resctrl status --json | tr -d ' \n')
says '"throttling":\{\}' '"1":\{"over_limit_seconds":[1-9][0-9.]*,"throttled_seconds":[1-9]'
succeeds export
says '^resctrl_bandwidth_throttled_seconds_total\{group="/p0",domain="1"\} [1-9]' \
	'^resctrl_bandwidth_over_limit_seconds_total\{group="/p0",domain="1"\} [1-9]' \
	'^resctrl_bandwidth_over_limit_seconds_total\{group="/p0",domain="0"\} 0$'

in_terminal 'resctrl top --interval 0.2'
eventually grep -qs 'THROTTLED%.*OVER%' "$WORK/screen"
printf q >&3
wait $!

load 0
eventually prints '^note .*/p0 has been over its limit for [0-9.]+ s in L3 1' doctor
succeeds doctor
