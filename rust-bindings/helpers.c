// SPDX-License-Identifier: GPL-2.0

/*
 * The macros and inline functions that Rust cannot call, one wrapper each.
 * This file is also bindgen's input.
 */

#include <linux/cpu.h>
#include <linux/cpuhotplug.h>
#include <linux/cred.h>
#include <linux/debugfs.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/percpu.h>
#include <linux/perf_event.h>
#include <linux/pm_qos.h>
#include <linux/sched/isolation.h>
#include <linux/sched/signal.h>
#include <linux/statfs.h>
#include <linux/topology.h>
#include <linux/tracepoint.h>
#include <linux/workqueue.h>
#include <asm/cpuid/api.h>
#include <asm/msr.h>

#ifdef __BINDGEN__
const unsigned int GLUE_FMODE_READ = FMODE_READ;
const unsigned int GLUE_FMODE_WRITE = FMODE_WRITE;
const unsigned int GLUE_GFP_NOFAIL = GFP_KERNEL | __GFP_NOFAIL;
const unsigned int GLUE_LOOKUP_RCU = LOOKUP_RCU;
const unsigned long GLUE_MAX_CONTIGUOUS = KMALLOC_MAX_SIZE;
#endif

/* The kernel crate has no string parameters. */
static char *rdt = "";
module_param(rdt, charp, 0444);
MODULE_PARM_DESC(rdt, "Features to force on, or with ! off, as in l3cat,!mba");

const char *glue_rdt_parameter(void)
{
	return rdt;
}

/* Processor */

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
	return housekeeping_cpu(cpu, HK_TYPE_DOMAIN_BOOT);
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

int glue_cpuhp_setup(const char *name, int (*online)(unsigned int, struct hlist_node *),
		     int (*offline)(unsigned int, struct hlist_node *))
{
	return cpuhp_setup_state_multi(CPUHP_AP_ONLINE_DYN, name, online, offline);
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

/* Locks and work */

void glue_raw_lock_init(raw_spinlock_t *lock)
{
	raw_spin_lock_init(lock);
}

void glue_raw_unlock(raw_spinlock_t *lock, unsigned long flags)
{
	raw_spin_unlock_irqrestore(lock, flags);
}

unsigned long glue_raw_lock(raw_spinlock_t *lock)
{
	unsigned long flags;

	raw_spin_lock_irqsave(lock, flags);
	return flags;
}

void glue_init_delayed_work(struct delayed_work *work, work_func_t func)
{
	INIT_DELAYED_WORK(work, func);
}

/* Tasks and tracepoints */

u32 glue_task_cpu(struct task_struct *task)
{
	return task_cpu(task);
}

const struct cred *glue_task_cred(struct task_struct *task)
{
	return __task_cred(task);
}

pid_t glue_task_pid_vnr(struct task_struct *task)
{
	return task_pid_vnr(task);
}

bool glue_current_may_run_on(u32 cpu)
{
	return cpumask_test_cpu(cpu, current->cpus_ptr);
}

u32 glue_current_fsuid(void)
{
	return __kuid_val(current_fsuid());
}

u32 glue_current_fsgid(void)
{
	return __kgid_val(current_fsgid());
}

void glue_tracepoint_synchronize(void)
{
	tracepoint_synchronize_unregister();
}

bool glue_tracepoint_enabled(struct tracepoint *tp)
{
	return static_key_enabled(&tp->key);
}

void __percpu *glue_tracepoint_enter(void)
{
	return srcu_read_lock_fast_notrace(&tracepoint_srcu);
}

void glue_tracepoint_exit(void __percpu *token)
{
	srcu_read_unlock_fast_notrace(&tracepoint_srcu, token);
}

/* Filesystems */

void glue_mount_error(struct fs_context *fc, const char *text, int len)
{
	errorfc(fc, "%.*s", len, text);
}

bool glue_dir_emit_dots(struct file *file, struct dir_context *ctx)
{
	return dir_emit_dots(file, ctx);
}

struct kernfs_node *glue_find_in_sys_fs(const char *name)
{
	return kernfs_find_and_get(fs_kobj->sd, name);
}

bool glue_dir_emit(struct dir_context *ctx, const char *name, int len, u64 ino, unsigned int type)
{
	return dir_emit(ctx, name, len, ino, type);
}

struct dentry *glue_debugfs_dir(const char *name, struct dentry *parent)
{
	return debugfs_create_dir(name, parent);
}

void glue_debugfs_remove(struct dentry *dentry)
{
	debugfs_remove(dentry);
}

struct dentry *glue_debugfs_file(const char *name, umode_t mode, struct dentry *parent,
				 void *data, const struct file_operations *fops)
{
	return debugfs_create_file(name, mode, parent, data, fops);
}

/* Memory and counters */

void *glue_alloc_pages(size_t size)
{
	return alloc_pages_exact(size, GFP_KERNEL | __GFP_ZERO | __GFP_NOWARN);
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
