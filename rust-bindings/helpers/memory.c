// SPDX-License-Identifier: GPL-2.0

#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/perf_event.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <asm/extable_fixup_types.h>

#ifdef __BINDGEN__
const unsigned long GLUE_MAX_CONTIGUOUS = KMALLOC_MAX_SIZE;
const unsigned int GLUE_EX_TYPE_WRMSR = EX_TYPE_WRMSR;
#endif

void *glue_alloc_pages(size_t size)
{
	return alloc_pages_exact(size, GFP_KERNEL | __GFP_ZERO | __GFP_NOWARN);
}

void *glue_charge_to_root(void)
{
	return set_active_memcg(root_mem_cgroup);
}

void glue_charge_to(void *memcg)
{
	set_active_memcg(memcg);
}

unsigned long glue_pfn(void *address)
{
	return PHYS_PFN(virt_to_phys(address));
}

struct perf_event *glue_counter_create(u64 config, u32 cpu)
{
	struct perf_event_attr attr = {
		.type = PERF_TYPE_RAW,
		.size = sizeof(attr),
		.config = config,
		.pinned = 1,
		.exclude_user = 1,
	};

	return perf_event_create_kernel_counter(&attr, cpu, NULL, NULL, NULL);
}

int glue_counter_cpu(struct perf_event *event)
{
	return READ_ONCE(event->oncpu);
}

int glue_counter_index(struct perf_event *event)
{
	return event->hw.event_base_rdpmc;
}
