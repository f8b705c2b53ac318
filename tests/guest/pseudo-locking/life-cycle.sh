#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# What a group shows and allows during setup, once locked, and after removal.
#
# machines: apollolake broadwell

. "${0%/*}/../lib.sh"
. "${0%/*}/../lib/pseudo-locking.sh"

modes_are() {
	equal modes "$(stat -c %a newlock/tasks newlock/cpus newlock/cpus_list | xargs)" "$1"
}

mount_resctrl debug
prepare_region
modes_are '0 0 0'
shows newlock/schemata "$CACHE:uninitialized"
shows newlock/tasks EACCES
record_tree newlock
accepts newlock/mode 'shareable\n' shareable
modes_are '644 644 644'
runs_as newlock 1 1

eventually sh -c 'echo pseudo-locksetup >newlock/mode' 2>/dev/null
prefetch_writes=$(rdtemu writes msr=0x1a4 cpu=2)
trace power/dev_pm_qos_add_request
accepts newlock/schemata "$CACHE:1=$LOCKED\\n" "$CACHE:1=$LOCKED"
modes_are '0 444 444'
shows newlock/cpus_list 2-3
equal debugfs "$(stat -c %a $MEASURE)" 200
record_tree newlock
record_files info newlock/size newlock/cpus

# Prefetchers were off and are on again; deep C-states are barred on the CPUs of the cache alone.
equal 'prefetch writes' $(($(rdtemu writes msr=0x1a4 cpu=2) - prefetch_writes)) 2
holds 'prefetch 2' 0
all_cpus_have_default_ids
equal 'latency requests' "$(grep -o 'device=.*' "$TRACING/trace" | sort)" \
	'device=cpu2 type=DEV_PM_QOS_RESUME_LATENCY new_value=30' \
	'device=cpu3 type=DEV_PM_QOS_RESUME_LATENCY new_value=30'

# The CLOSID is free again, and its next owner avoids the region.
mkdir next
shows next/ctrl_hw_id 1
shows next/schemata "$(cat schemata)"

trace power/dev_pm_qos_remove_request
rmdir newlock
equal 'requests withdrawn' "$(grep -c 'remove_request: device=cpu[23] ' "$TRACING/trace")" 2
absent $DEVICE
absent ${MEASURE%/*}
echo "$CACHE:1=$LOCKED" >schemata
