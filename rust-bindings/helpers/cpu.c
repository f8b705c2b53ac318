// SPDX-License-Identifier: GPL-2.0

#include <linux/cpu.h>
#include <linux/cpuhotplug.h>
#include <linux/percpu.h>
#include <linux/pm_qos.h>
#include <linux/reboot.h>
#include <linux/sched/isolation.h>
#include <linux/syscore_ops.h>
#include <linux/topology.h>
#include <asm/cpuid/api.h>
#include <asm/msr.h>
#include <asm/tsc.h>

#ifdef __BINDGEN__
const int GLUE_CPUHP_FIRST_DYNAMIC = CPUHP_AP_ONLINE_DYN;
const int GLUE_CPUHP_LAST_DYNAMIC = CPUHP_AP_ONLINE_DYN_END;
#endif

void glue_cpuid(u32 leaf, u32 subleaf, u32 *r)
{
	cpuid_count(leaf, subleaf, r, r + 1, r + 2, r + 3);
}

u32 glue_apic_id(u32 cpu)
{
	return cpu_data(cpu).topo.apicid;
}

u32 glue_cache_kib(void)
{
	return boot_cpu_data.x86_cache_size;
}

int glue_cpu_to_node(u32 cpu)
{
	return cpu_to_node(cpu);
}

u32 glue_nodes_per_package(void)
{
	return topology_num_nodes_per_package();
}

bool glue_takes_noise(u32 cpu)
{
	return housekeeping_cpu(cpu, HK_TYPE_KERNEL_NOISE);
}

bool glue_is_balanced(u32 cpu)
{
	guard(rcu)();
	return housekeeping_cpu(cpu, HK_TYPE_DOMAIN);
}

u32 glue_tsc_khz(void)
{
	return tsc_khz;
}

void glue_call_on_cpu(u32 cpu, smp_call_func_t func, void *info)
{
	smp_call_function_single(cpu, func, info, true);
}

void glue_on_each_cpu_cond(smp_cond_func_t cond, smp_call_func_t func, void *info)
{
	on_each_cpu_cond(cond, func, info, true);
}

u64 glue_rdmsr(u32 msr)
{
	return native_rdmsrq(msr);
}

void glue_wrmsr(u32 msr, u64 value)
{
	native_wrmsrq(msr, value);
}

int glue_rdmsr_safe(u32 msr, u64 *value)
{
	return rdmsrq_safe(msr, value);
}

int glue_wrmsr_safe(u32 msr, u64 value)
{
	return wrmsrq_safe(msr, value);
}

void __percpu *glue_alloc_percpu(size_t size, size_t align)
{
	return __alloc_percpu(size, align);
}

void *glue_per_cpu_ptr(void __percpu *base, u32 cpu)
{
	return per_cpu_ptr(base, cpu);
}

bool glue_cpu_possible(u32 cpu)
{
	return cpu_possible(cpu);
}

int glue_limit_wakeup(struct device *cpu, struct dev_pm_qos_request *request, s32 microseconds)
{
	return dev_pm_qos_add_request(cpu, request, DEV_PM_QOS_RESUME_LATENCY, microseconds);
}

void glue_unlimit_wakeup(struct dev_pm_qos_request *request)
{
	dev_pm_qos_remove_request(request);
}

int glue_cpuhp_setup(int state, const char *name, int (*online)(unsigned int, struct hlist_node *),
		     int (*offline)(unsigned int, struct hlist_node *))
{
	return cpuhp_setup_state_multi(state, name, online, offline);
}

int glue_cpuhp_add(int state, struct hlist_node *node)
{
	return cpuhp_state_add_instance(state, node);
}

void glue_cpuhp_remove(int state, struct hlist_node *node)
{
	cpuhp_state_remove_instance(state, node);
}

void glue_cpuhp_free(int state)
{
	cpuhp_remove_multi_state(state);
}
