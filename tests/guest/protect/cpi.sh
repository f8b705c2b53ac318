#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# With real programs in the cache model and real perf counters, protect fences the hog and no one else.
# `make test-protect` runs this on AMD and on the C driver too.
#
# machines: icelake
# drivers: rust
# topology: sockets=2,cores=3
# emulator: pmu=on,l2-size=160,l3-size=3072,cpuid.f.1.ebx=400
# kernels: stock
# slow: yes
# timeout: 400

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/protect.sh"

# reader NAME CPU BYTES: starts a service that keeps reading that much memory, and sets $pid.
reader() {
	sh -c "echo 0 >/sys/fs/cgroup/t.slice/$1.service/cgroup.procs
		exec taskset -c $2 testutil touch $3 100000000" &
	pid=$!
	defer "kill $pid"
}

# median KEY: of that figure in the last run of top, in hundredths.
median() {
	grep -o "\"$1\":[0-9.]*[0-9]" "$WORK/top" | cut -d: -f2 | sort -n |
		awk '{ value[NR] = $1 } END { if (NR) printf "%.0f", 100 * value[int((NR + 1) / 2)] }'
}

# Watches the victim for some seconds, and prints its CPI.
cpi() {
	resctrl top --cpi victim.service --json --interval 0.5 --count 7 >"$WORK/top"
	median cpi
}

# reports TEXT: waits for a line of protect. Polling would take most of its CPU, under the cache model.
reports() {
	local line
	# shellcheck disable=SC3045 # BusyBox has it
	while read -r -t 150 line <&4; do
		echo "$line" >&2
		case $line in *"$1"*) return ;; esac
	done
	fail "protect has not said: $1"
}

all=$(by_vendor 12 16)
make_cgroup /t.slice /t.slice/victim.service /t.slice/hog.service /t.slice/calm.service
echo +pids >/sys/fs/cgroup/cgroup.subtree_control
mount_resctrl
before=$(settings)
reader victim 3 1572864
victim=$pid
reader calm 5 262144
calm=$pid
rdtemu cache on
defer 'rdtemu cache off'
alone=$(cpi)
reader hog 4 6291456
hog=$pid
shared=$(cpi)
between 'CPI beside the hog' "$shared" $((alone * 13 / 10)) 10000
misses=$(median l3_mpki)
between 'L3 misses beside the hog' "$misses" 100 100000

if [ -n "${BLAME:-}" ]; then
	succeeds blame --service victim
	mentions 'the worst neighbour' "$(echo "$said" | sed -n 2p)" '^hog.service .* [0-9.]+% \+/- [0-9.]+$'
	says '^  resctrl set noisy --l3 0x[0-9a-f]+ .*--domains 1 --service hog.service$'
	equal 'state after blame' "$(settings)" "$before"
	echo "$said" >&2
fi

started=$(date +%s)
mkfifo "$WORK/reports"
(cd / && exec resctrl protect --service victim --slowdown 10%) >"$WORK/reports" 2>&1 &
protect=$!
defer "kill $protect"
exec 4<"$WORK/reports"
reports 'L3 1: fences '
reports 'L3 1: keeps hog.service fenced'
seconds=$(($(date +%s) - started))
reports 'L3 1: settles with hog.service at'
between 'ways of the hog' "$(ways_of "$hog" 1)" 1 $((all / 2))
equal 'group of the harmless neighbour' "$(group_of "$calm")" "$ROOT"
has_ways "$hog" 0 "$all" || fail 'the hog is fenced in the cache that the victim does not use'
equal 'group of the victim' "$(group_of "$victim")" "$ROOT"
fenced=$(cpi)
between 'CPI with the fence' "$fenced" 1 $((alone * 11 / 10))
between 'L3 misses with the fence' "$(median l3_mpki)" 0 $((misses / 4))

stop "$hog"
reports 'releases hog.service: it has ended'
eventually has_no_fence
stop "$protect"
equal 'state after protect' "$(settings)" "$before"
echo "CPI in hundredths: $alone alone, $shared beside the hog, $fenced with the fence, after $seconds s" >&2
between 'seconds until only the hog is fenced' $seconds 0 60
