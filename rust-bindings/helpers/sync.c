// SPDX-License-Identifier: GPL-2.0

#include <linux/spinlock.h>
#include <linux/timer.h>
#include <linux/workqueue.h>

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

bool glue_irqs_disabled(void)
{
	return irqs_disabled();
}

void glue_init_work(struct work_struct *work, work_func_t func)
{
	INIT_WORK(work, func);
}

void glue_timer_setup(struct timer_list *timer, void (*func)(struct timer_list *))
{
	timer_setup(timer, func, TIMER_PINNED);
}

bool glue_timer_pending(const struct timer_list *timer)
{
	return timer_pending(timer);
}

unsigned long glue_jiffies(void)
{
	return jiffies;
}

bool glue_call_is_queued(struct __call_single_data *call)
{
	return READ_ONCE(call->node.u_flags) & CSD_FLAG_LOCK;
}
