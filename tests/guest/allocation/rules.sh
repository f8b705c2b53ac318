#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
#
# Which group a task draws on: its own, else that of its CPU, else the default. Children inherit.
#
# machines: icelake

. "${0%/*}/../lib.sh"

mount_resctrl
mkdir by_task by_cpu
echo 1 >by_cpu/cpus_list

runs_as by_task 0 1
runs_as by_task 1 1
runs_as . 1 2
runs_as . 0 0
eventually cpu_has_closid 1 2

equal grandchild "$(in_group by_task 2 sh -c '(rdtemu closid; true); true')" 1
echo $$ >by_task/tasks
start testutil threads 2
echo $$ >tasks
# shellcheck disable=SC2046 # one argument for each thread
members by_task $(ls "/proc/$pid/task")

# A removed group's tasks and CPUs go back to the default group.
rmdir by_task by_cpu
grep -qx "$pid" tasks
shows cpus_list 0-3
all_cpus_have_default_ids
