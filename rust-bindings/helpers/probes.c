// SPDX-License-Identifier: GPL-2.0

/*
 * A probe is registered as a void pointer. Each helper here makes that pointer
 * from a function whose type both compilers check: Rust's against the helper,
 * and C's against the tracepoint.
 */

#include <linux/cgroup.h>
#include <trace/events/cgroup.h>
#include <trace/events/sched.h>
#include <trace/events/task.h>

void *glue_switch_probe(void (*probe)(void *, bool, struct task_struct *, struct task_struct *,
				      unsigned int))
{
	check_trace_callback_type_sched_switch(probe);
	return probe;
}

void *glue_fork_probe(void (*probe)(void *, struct task_struct *, u64))
{
	check_trace_callback_type_task_newtask(probe);
	return probe;
}

void *glue_attach_probe(void (*probe)(void *, struct cgroup *, const char *, struct task_struct *,
				      bool))
{
	check_trace_callback_type_cgroup_attach_task(probe);
	return probe;
}
