#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# On any machine that monitors: each domain is a cache in sysfs, and shows each event.
#
# machines: icelake haswell broadwell cascadelake sapphirerapids graniterapids rome genoa turin monitoring-only
# hardware: yes

. "${0%/*}/../lib.sh"

mount_resctrl
if [ ! -d info/L3_MON ]; then
	! emulated || fail 'no monitoring'
	absent mon_groups
	exit
fi

mkdir mon_groups/m
domains=$(sort -nu /sys/devices/system/cpu/cpu*/cache/index3/id | xargs printf 'mon_L3_%02d\n')
equal domains "$(ls mon_groups/m/mon_data)" "$(echo "$domains" | sort)"
events=$(grep -v _config info/L3_MON/mon_features)

for domain in $domains; do
	for event in $events; do
		file=mon_groups/m/mon_data/$domain/$event
		before=$(cat "$file")
		mentions "$file" "$before" '^([0-9]+|Unavailable)$'
		in_group mon_groups/m 0 testutil touch 1000000
		after=$(cat "$file")
		case $event:$before:$after in
		llc_* | *Unavailable*) ;;
		*) [ "$after" -ge "$before" ] || fail "$file fell from $before to $after" ;;
		esac
	done
done
record_tree mon_groups
rmdir mon_groups/m
