#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# The daemon runs the file's key protect, and blame takes its samples from the daemon.
#
# machines: genoa
# drivers: in-tree
# kernels: stock
# slow: yes
# timeout: 400

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/command.sh"
. "${0%/*}/../lib/services.sh"
. "${0%/*}/../lib/protect.sh"

make_cgroup /t.slice /t.slice/db.service /t.slice/hog.service /t.slice/calm.service
mount_resctrl
start_hog /t.slice/db.service db
start_hog /t.slice/calm.service calm
calm=$pid
start_hog /t.slice/hog.service
hog=$pid
make_latency "$hog"
before=$(settings)
cat >"$CONFIG" <<END
protect:
  - {service: db, metric: "$LATENCY", below: 450, interval: 0.5}
  - {service: later, metric: echo 1, below: 2, spare: [clam.service]}
END
succeeds apply "$CONFIG"
says 'only .resctrl daemon. acts on the key protect' 'line 3: under protect, .*did you mean calm.service'

start_daemon
logs 'protect: later: .*matches no unit'
logs 'protect: db: L3 .*releases calm.service: with it free, the metric is'
logs 'protect: db: L3 .*settles with hog.service at 4 of 1[26] ways'
eventually has_ways "$hog" 0 4
equal 'group of the harmless neighbour' "$(group_of "$calm")" "$ROOT"
eventually exports 'resctrl_protect_fence_ways\{service="db",neighbour="hog.service",domain="0"\} 4'
exports 'resctrl_protect_decisions_total\{service="db",decision="tighten"\} 1' || fail 'no decision is counted'
exports 'resctrl_protect_working\{service="later"\} 0' || fail 'an absent service counts as protected'
is_recorded() { resctrl top --at -1s --count 9 2>&1 | grep -q 'protect: db: .*hog.service'; }
eventually is_recorded

# What the daemon protects, no other command fences.
succeeds protect --service calm --metric 'echo 0' --below 1 --dry-run
says 'leaves db.service alone: it is protected too' 'leaves hog.service alone: it is in the group /resctrl-daemon'

fence=$(fences)
succeeds save "$CONFIG"
mentions 'the saved file' "$(cat "$CONFIG")" '^protect:' 'below: 450' 'service: later'
succeeds daemon --reload
equal 'fence after a reload' "$(fences)" "$fence"

kill -9 "$daemon"
wait "$daemon" 2>/dev/null || true
chmod o+w "$CONFIG"
start_daemon
logs 'would run as root, and others can write'
exports 'resctrl_protect_working\{service="db"\} 0' || fail 'a skipped service does not show'
prints_nothing fences

succeeds blame --service db --metric "$LATENCY" --below 450 --json
says '"neighbours":\[\{"bytes_per_second":[0-9]+,"cgroup":"/t.slice/hog.service","harm":\{"percent":[0-9.]+'
prints_nothing fences
cure=$(echo "$said" | sed -n 's/.*"cure":"resctrl \([^"]*\)".*/\1/p')
mentions cure "$cure" '^set noisy --l3 .* --service hog.service$'
no_line cure "$cure" calm
# shellcheck disable=SC2086 # several words
succeeds $cure
between 'latency after the cure' "$($LATENCY)" 100 450
succeeds remove noisy

chmod o-w "$CONFIG"
succeeds daemon --reload
logs 'protect: db: L3 .*fences .*hog.service'
stop "$daemon"
equal 'state after SIGTERM' "$(settings)" "$before"
