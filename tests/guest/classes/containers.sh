#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# More runc containers than there are classes, in three tiers, each get their mask and their counters.
# The argument is their number. The debug kernel has no BPF, which runc needs.
#
# machines: icelake
# drivers: rust
# kernels: stock rt
# timeout: 400
# slow: yes

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/containers.sh"
. "${0%/*}/../lib/monitoring.sh"

count=${1:-16}
cp /vm/bin/busybox "$WORK/rootfs/sh"

tier_of() {
	printf %x $((0xf << 4 * ($1 % 3)))
}

mount_resctrl shared_closids
# shellcheck disable=SC2016 # expanded at the end
defer 'runc list --quiet | xargs -n 1 runc delete --force'
for number in $(seq "$count"); do
	describe_container \
		"\"/sh\", \"-c\", \"/rdtemu add domain=0 bytes=$((number * UNIT)); /rdtemu closid; exec /testutil threads 0\"" \
		"\"intelRdt\": { \"l3CacheSchema\": \"L3:0=$(tier_of "$number")\" }"
	runc run --detach --no-pivot --bundle "$WORK" "box$number" </dev/null >"$WORK/$number" 2>&1 ||
		fail "container $number: $(cat "$WORK/$number")"
done

for number in $(seq "$count"); do
	eventually grep -q ready "$WORK/$number"
	read -r closid <"$WORK/$number"
	equal "the mask of container $number" "$(rdtemu get l3_mask 0 "$closid")" "$(tier_of "$number")"
	counts "box$number" 0 mbm_total_bytes "$number"
	equal "tasks of container $number" "$(wc -l <"box$number/tasks")" 1
done
echo "$count containers ran at once in $(head -qn 1 "$WORK"/[0-9]* | sort -u | wc -l) classes"
