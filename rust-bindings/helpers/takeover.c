// SPDX-License-Identifier: GPL-2.0

#include <linux/debugfs.h>
#include <linux/fs.h>
#include <linux/sched/task_stack.h>
#include <linux/uaccess.h>

long glue_user_registers(struct task_struct *task, struct pt_regs *copy)
{
	return copy_from_kernel_nofault(copy, task_pt_regs(task), sizeof(*copy));
}

bool glue_still_has_stack(struct task_struct *task)
{
	smp_rmb();
	return refcount_read(&task->stack_refcount);
}

struct dentry *glue_file_dentry(struct file *file)
{
	return file->f_path.dentry;
}

const char *glue_dentry_name(struct dentry *dentry)
{
	return dentry->d_name.name;
}

struct dentry *glue_debugfs_lookup(const char *name, struct dentry *parent)
{
	return debugfs_lookup(name, parent);
}
