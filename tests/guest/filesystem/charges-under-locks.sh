#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# A task that is over its memory limit can sleep for seconds in a charged allocation. So the driver
# makes none while it holds a lock that other users need.
#
# machines: icelake
# drivers: rust
# kernels: stock

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/tracing.sh"

mount_resctrl
mkdir p0
# shellcheck disable=SC2046 # a list
mkdir $(seq 40 | sed 's|^|mon_groups/a-group-with-a-long-name-|')
echo cgroup:/absent >p0/tasks

defer "echo 0 >$TRACING/events/enable; echo >$TRACING/kprobe_events; echo >$TRACING/trace"
read -r _ size _ _ _ start _ <<END
$(grep ^resctrl_rs /proc/modules)
END
# shellcheck disable=SC2016 # for the kernel
printf 'p:%s mutex_%s at=%%di caller=$stack0\n' lock lock unlock unlock >$TRACING/kprobe_events
for event in lock unlock; do
	printf 'caller >= %s && caller < 0x%x\n' "$start" $((start + 2 * size)) >$TRACING/events/kprobes/$event/filter
done
# This bit is __GFP_ACCOUNT.
echo 'gfp_flags & 0x400000' >$TRACING/events/kmem/kmalloc/filter
defer "echo 0 >$TRACING/events/kmem/kmalloc/filter"
echo kprobes:lock kprobes:unlock kmem:kmalloc >$TRACING/set_event

# These open no file, so all locks that they take are shared.
mkdir p1 mon_groups/m
stat mon_data >/dev/null
echo shared-locks-seen >$TRACING/trace_marker

make_group p2
chmod 750 mon_data
touch schemata
equal xattr "$(testutil xattr tasks set trusted.a b)" ok
ls . mon_groups >/dev/null
equal 'a long refusal' "$(testutil write p0/schemata "L3:0=$(printf %060d%% 5)")" EINVAL
cat tasks info/cgroups info/L3_MON/snapshot info/last_cmd_status >/dev/null
echo >$TRACING/set_event

# shellcheck disable=SC2016 # for awk
prints_nothing awk '
	/shared-locks-seen/ { known = 1 }
	/ lock: / { if (!known) shared[$(NF - 1)] = 1; if ($(NF - 1) in shared) { held[$1]++; locks++ } }
	/ unlock: / && $(NF - 1) in shared { held[$1]-- }
	/accounted=true/ { charges++; if (held[$1]) print }
	END { if (locks < 20 || charges < 20) print "too little was traced:", locks, charges }' $TRACING/trace
