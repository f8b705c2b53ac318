#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# resctrl export prints, writes and serves the counters, the allocations and the free ids.
#
# machines: icelake genoa
# kernels: stock rt 6.12 6.1
# timeout: 300

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"

mount_resctrl "$DEBUG"
succeeds set db --l3 25% --mb "$(by_vendor 50% 2GB/s)"
make_group 'db/mon_groups/a "b\c'
rmid=$(mon_hw_id db/mon_groups/a*)
rdtemu add domain=1 rmid="$rmid" bytes=73728
rdtemu inject domain=0 rmid="$rmid" event=occupancy status=unavailable

said=$(testutil as 1000 resctrl export)
for line in \
	'resctrl_memory_bytes_total{group="/db",domain="1"} 73728' \
	'resctrl_local_memory_bytes_total{group="/db/mon_groups/a \"b\\c",domain="1"} 73728' \
	'resctrl_counter_missing{group="/db/mon_groups/a \"b\\c",domain="0",event="llc_occupancy",reason="Unavailable"} 1' \
	"resctrl_cache_allocation_bytes{group=\"/db\",resource=\"L3\",domain=\"0\"} $(by_vendor 14155776 8388608)" \
	"resctrl_bandwidth_limit_$(by_vendor ratio bytes_per_second){group=\"/db\",resource=\"MB\",domain=\"1\"} $(by_vendor 0.5 2000000000)" \
	'resctrl_domain_info{cache="L3",domain="1",socket="1",cpus="2-3"} 1' \
	"resctrl_classes_free $(by_vendor 13 14)" \
	"resctrl_rmids_free $(by_vendor 285 253)"; do
	printf '%s\n' "$said" | grep -qxF "$line" || fail "no line '$line' in: $said"
done
equal 'occupancy samples' "$(echo "$said" | grep -c ^resctrl_llc_occupancy_bytes)" 5
printed=$said

mkdir "$WORK/collector"
succeeds export --textfile "$WORK/collector/resctrl.prom"
lists "$WORK/collector" resctrl.prom
equal 'the file' "$(cat "$WORK/collector/resctrl.prom")" "$printed"
declines 'cannot write .*/resctrl.prom: No such file or directory [(]os error 2[)]$' export --textfile "$WORK/missing/resctrl.prom"

ip link set lo up
cd /
resctrl export --listen 0 2>"$WORK/log" &
defer "kill $!"
eventually grep -q 'serving http://127.0.0.1:' "$WORK/log"
port=$(sed 's|.*:\([0-9]*\)/metrics|\1|' "$WORK/log")
fetch() { wget -qO- "http://127.0.0.1:$port$1" 2>&1; }
equal 'what is served' "$(fetch /metrics)" "$printed"
mentions 'another path' "$(fetch /other)" 404
mentions 'no request' "$(echo 'hello there' | nc 127.0.0.1 "$port")" '400 Bad Request'
declines 'cannot listen' export --listen "$port"
unmount_resctrl
mentions 'without a mount' "$(fetch /metrics)" 503
mount_resctrl
mentions 'with a new mount' "$(fetch /metrics)" "^resctrl_classes_free $(by_vendor 14 15)"
