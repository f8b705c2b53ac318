# SPDX-License-Identifier: GPL-2.0
#
# A region in the low bits of cache 1, which CPUs 2 and 3 share: L2 on Apollo Lake, L3 on Broadwell.

# shellcheck source=tracing.sh
. "${0%/*}/../lib/tracing.sh"

case $MACHINE in
apollolake) CACHE=L2 LOCKED=3 REST=fc ;;
*) CACHE=L3 LOCKED=1 REST=ffffe ;;
esac
DEVICE=/dev/pseudo_lock/newlock
MEASURE=/sys/kernel/debug/resctrl/newlock/pseudo_lock_measure

# The C driver deadlocks when it is unmounted with a region.
rust_driver || defer "rmdir $ROOT/newlock $ROOT/second"

# prepare_region [NAME]: frees the bits, and leaves a new group in pseudo-locksetup.
prepare_region() {
	echo "$CACHE:1=$REST" >schemata
	make_group "${1:-newlock}"
	echo pseudo-locksetup >"${1:-newlock}/mode"
}

# lock_region [NAME]: also sets $BYTES to the region's size.
# shellcheck disable=SC2120 # the name is optional
lock_region() {
	prepare_region "${1:-newlock}"
	echo "$CACHE:1=$LOCKED" >"${1:-newlock}/schemata"
	IFS='=' read -r _ BYTES <"${1:-newlock}/size"
}

# maps OUTCOME ARG...: the result of `testutil map ARG...` on a CPU of the cache.
maps() {
	local outcome="$1"
	shift
	equal "map $*" "$(taskset -c 2 testutil map "$@")" "$outcome"
}

# The latency measurement gives a histogram one sample for every 32 bytes.
measures_latency() {
	local event=$TRACING/events/resctrl/pseudo_lock_mem_latency
	echo 'hist:keys=latency' >$event/trigger
	defer "echo '!hist:keys=latency' >$event/trigger"
	trace resctrl/pseudo_lock_mem_latency
	echo 1 >$MEASURE
	equal "latency samples" "$(awk '$1 == "Hits:" { print $2 }' $event/hist)" $((BYTES / 32))
}

# stays_resident LEVEL MISS_EVENT CACHE_BYTES: after another task has swept the cache, the driver
# and a user of the device both find the region in it, while ordinary memory is gone.
stays_resident() {
	local sweep="taskset -c 2 testutil touch $(($3 * 2))" record lines=$((BYTES / 64))
	$sweep
	trace "resctrl/pseudo_lock_l$1"
	echo "$1" >$MEASURE
	record=$(grep -o "pseudo_lock_l$1: .*" $TRACING/trace)
	echo "$record" >&2
	if ! rust_driver; then
		# The C driver loads its region under CLOSID 0, so only the measurement itself holds there.
		between lines $(($(field hits "$record") + $(field miss "$record"))) \
			$((lines * 99 / 100)) $((lines * 101 / 100))
		return
	fi
	between hits "$(field hits "$record")" $((lines * 99 / 100)) $((lines * 101 / 100))
	between misses "$(field miss "$record")" 0 $((lines / 100))

	between "percent of misses in the region" \
		"$(taskset -c 2 testutil misses "$2" $DEVICE "$BYTES" sh -c "$sweep")" 0 1
	between "percent of misses in ordinary memory" \
		"$(taskset -c 2 testutil misses "$2" - "$BYTES" sh -c "$sweep")" 75 110
}
