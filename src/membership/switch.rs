// SPDX-License-Identifier: GPL-2.0

//! The CLOSID and RMID of each group and CPU, and the context switch that applies them.
//!
//! A task does not store its ids. It stores the index of its group in one table of ids. So changing
//! a group's ids takes one store. It also covers exiting tasks, which a walk over the task lists
//! misses: clearing the entry of a removed group puts them in the default group.

use super::threads::Tables;
use crate::hardware::registers;
use crate::model::hardware::Hardware;
use crate::model::ids::{Closid, Ids};
use crate::model::limits::MAX_GROUPS;
use crate::model::membership::group_id::{GroupId, GroupIndex, TaskAssoc};
use crate::model::refusal::{Outcome, Refusal};
use crate::sys::cpu::{run_on_each, Cpu};
use crate::sys::vectors::filled;
use crate::sys::word::{full_barrier, Word};
use crate::sys::{
    async_ipi::IpiHandler, irq_lock::IrqLock, percpu::PerCpu, task::Thread,
    tracepoint::SchedulerListener,
};
use kernel::prelude::*;
use kernel::sync::{rcu, Arc};

/// The state of one CPU. Ids are in the format of `IA32_PQR_ASSOC`.
#[derive(Zeroable)]
struct CpuState {
    /// The value that this CPU last wrote to `IA32_PQR_ASSOC`, or is about to write.
    current: Word,
    /// The ids of the group that owns the CPU.
    owner: Word,
    /// That group's [`GroupId`].
    group_id: Word,
    /// Not zero if the next [`Switcher::flush`] must interrupt the CPU.
    stale: Word,
}

/// The tables from which the context switch chooses each task's ids.
#[pin_data]
pub(crate) struct Switcher {
    /// The [`TaskAssoc`] for each group index. An unused entry holds the default group's.
    assocs: KVVec<Word>,
    /// The [`GroupId`] for each group index. An unused entry holds the default group's.
    group_ids: KVVec<Word>,
    /// The class of the default group.
    default_class: Word,
    /// Whether a group's index is its RMID, as it is on a machine with monitoring.
    by_rmid: bool,
    cpus: PerCpu<CpuState>,
    /// This lock also guards every thread's tag. A tag is computed from the thread's cgroup and
    /// stored in one hold of the lock. A migration takes the lock after it has changed the cgroup,
    /// so the final tag always matches the final cgroup.
    #[pin]
    pub(super) tables: IrqLock<Tables>,
}

impl Switcher {
    /// Creates the state in which everything is in the default group.
    pub(crate) fn new(hardware: &Hardware) -> Result<Arc<Self>> {
        let indices = hardware.monitoring.map_or(MAX_GROUPS, |it| it.rmids.into());
        let init = try_pin_init!(Self {
            assocs: filled(indices, || Word::new(TaskAssoc::DEFAULT.0))?,
            group_ids: filled(indices, Word::default)?,
            default_class: Word::new(Closid::DEFAULT.0.into()),
            by_rmid: hardware.monitoring.is_some(),
            cpus: PerCpu::new()?,
            tables <- IrqLock::new(Tables::default()),
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Returns the index for a new group with `ids`. The index stays free until
    /// [`Switcher::set_ids`].
    pub(crate) fn free_index(&self, ids: Ids) -> Outcome<GroupIndex> {
        if self.by_rmid {
            return Ok(GroupIndex(ids.rmid.0));
        }
        let mut indices = (0..).zip(self.group_ids.iter()).skip(1);
        let vacant = indices.find(|(_, group_id)| group_id.get() == 0);
        vacant
            .map(|(index, _)| GroupIndex(index))
            .ok_or(Refusal::TooManyGroups)
    }

    fn fill(&self, index: GroupIndex, group_id: GroupId, assoc: TaskAssoc) {
        let words = Option::zip(
            self.group_ids.get(index.index()),
            self.assocs.get(index.index()),
        );
        if let Some((id_word, assoc_word)) = words {
            id_word.set(group_id.to_word());
            assoc_word.set(assoc.0);
        }
    }

    /// Sets the ids with which the members of `group_id` run, and marks its index as used.
    pub(crate) fn set_ids(&self, group_id: GroupId, ids: Ids) {
        let mut assoc = TaskAssoc::new(group_id, ids);
        if self.assoc(group_id.own.index()).yields_to_cpus() {
            assoc = assoc.yielding_to_cpus();
        }
        self.fill(group_id.own, group_id, assoc);
    }

    /// Has the members of `group_id` count in the group that owns their CPU, if they have that
    /// group's class. This takes effect on return.
    pub(crate) fn yield_to_cpus(&self, group_id: GroupId) {
        let assoc = self.assoc(group_id.own.index());
        self.fill(group_id.own, group_id, assoc.yielding_to_cpus());
        self.flush_changed_assocs(None);
    }

    fn assoc(&self, index: usize) -> TaskAssoc {
        let word = self.assocs.get(index);
        word.map_or(TaskAssoc::DEFAULT, |it| TaskAssoc(it.get()))
    }

    /// Returns the ids of the group at `index`.
    pub(crate) fn ids_at(&self, index: GroupIndex) -> Ids {
        let default_class = Closid(self.default_class.get() as u16);
        self.assoc(index.index()).ids(default_class)
    }

    /// Returns the group at `index`.
    #[inline]
    pub(crate) fn group_at(&self, index: GroupIndex) -> GroupId {
        GroupId::from_word(self.group_ids.get(index.index()).map_or(0, Word::get))
    }

    /// Iterates over the ids of the groups other than the default.
    pub(crate) fn groups(&self) -> impl Iterator<Item = Ids> + '_ {
        let taken = self
            .group_ids
            .iter()
            .map(Word::get)
            .filter(|&group_id| group_id != 0);
        taken.map(|group_id| self.ids_at(GroupId::from_word(group_id).own))
    }

    /// Calls `visit`, which must not sleep, for each thread that belongs to `group`.
    ///
    /// The loop runs for every thread of the system, so it is kept to a few instructions.
    #[inline(never)]
    pub(crate) fn for_each_member(&self, group: GroupId, visit: &mut dyn FnMut(Thread<'_>)) {
        let (significant, wanted) = group.pattern();
        let group_ids = self.group_ids.as_slice();
        Thread::for_each(&rcu::read_lock(), |thread| {
            let group_id = group_ids.get(usize::from(thread.tag_low_half()));
            if group_id.is_some_and(|group_id| group_id.get() & significant == wanted) {
                visit(thread);
            }
        });
    }

    /// Returns the group that owns `cpu`. An offline CPU belongs to the default group.
    pub(crate) fn owner_of(&self, cpu: Cpu) -> GroupId {
        GroupId::from_word(self.cpus.of(cpu).group_id.get())
    }

    /// Marks `cpu` to be interrupted by the next [`Switcher::flush`], unless it refreshes before.
    pub(super) fn mark(&self, cpu: Cpu) {
        self.cpus.of(cpu).stale.set(1);
    }

    /// Gives `cpu` to the group `group_id`, with effect after [`Switcher::flush`].
    pub(crate) fn move_cpu_later(&self, cpu: Cpu, group_id: GroupId) {
        let (local, ids) = (self.cpus.of(cpu), self.ids_at(group_id.own).to_register());
        local.group_id.set(group_id.to_word());
        if local.owner.swap(ids) != ids {
            local.stale.set(1);
        }
    }

    /// Interrupts the marked CPUs, so that each reloads the ids of its running thread.
    pub(crate) fn flush(&self) {
        self.flush_and(|_| false);
    }

    /// Like [`Switcher::flush`], but also interrupts each CPU for which `outdated` returns true.
    fn flush_and(&self, outdated: impl Fn(&CpuState) -> bool + Sync) {
        // Pairs with the swap in `switching_to()`. Either this function sees the ids that a CPU has
        // just chosen, or that CPU sees the updated table.
        full_barrier();
        let wanted = |cpu| {
            let local = self.cpus.of(cpu);
            (local.stale.get() != 0 && local.stale.swap(0) != 0) || outdated(local)
        };
        run_on_each(wanted, || self.refresh());
    }

    /// Like [`Switcher::flush`], but also interrupts the CPUs that run with outdated ids.
    ///
    /// With monitoring, a group's index is its RMID, so a CPU's current RMID tells which entry of
    /// the table the CPU should match. Without monitoring that entry is unknown, so every CPU that
    /// runs in the class `left` is interrupted.
    fn flush_changed_assocs(&self, left: Option<Closid>) {
        self.flush_and(|local| {
            let current = local.current.get();
            let Ids { closid, rmid } = Ids::from_register(current);
            match self.by_rmid {
                true => self.assoc(rmid.index()).on(|| local.owner.get()) != current,
                false => left == Some(closid),
            }
        });
    }

    /// Moves a monitor group, which owns no CPU, to another control group.
    pub(crate) fn reparent(&self, group_id: GroupId) {
        let (own, parent) = (self.ids_at(group_id.own), self.ids_at(group_id.control));
        let closid = parent.closid;
        self.set_ids(group_id, Ids { closid, ..own });
        self.flush_changed_assocs(None);
    }

    /// Moves the control group `group` and its monitor groups `children` from the class `from` to
    /// the class `to`. On return none of their tasks and CPUs runs in the old class.
    pub(crate) fn change_class(
        &self,
        group: GroupId,
        children: impl Iterator<Item = GroupIndex>,
        from: Closid,
        to: Closid,
    ) {
        if group == GroupId::default() {
            self.default_class.set(to.0.into());
        }
        for own in children.chain([group.own]) {
            let rmid = self.ids_at(own).rmid;
            self.set_ids(GroupId { own, ..group }, Ids { closid: to, rmid });
        }
        for cpu in Cpu::all().filter(|&cpu| group.has(self.owner_of(cpu))) {
            self.move_cpu_later(cpu, self.owner_of(cpu));
        }
        self.flush_changed_assocs(Some(from));
    }

    /// Removes `group` and its monitor groups `children`. Their bindings end, each of their threads
    /// goes to the group of its remaining binding or else to the fallback group, and their CPUs go
    /// to the fallback group. On return no CPU runs with their RMIDs, nor in the class `freed`.
    ///
    /// Their watches must have ended.
    pub(crate) fn remove_group(
        &self,
        group: GroupId,
        children: impl Iterator<Item = GroupIndex>,
        freed: Option<Closid>,
    ) {
        self.evict_threads(group);
        for cpu in Cpu::all().filter(|&cpu| group.has(self.owner_of(cpu))) {
            self.move_cpu_later(cpu, group.fallback());
        }
        for index in children.chain([group.own]) {
            self.fill(index, GroupId::default(), TaskAssoc::DEFAULT);
        }
        self.flush_changed_assocs(freed);
    }

    /// Forgets all groups and bindings, and puts every task and CPU in the default group.
    pub(crate) fn reset(&self) {
        self.group_ids.iter().for_each(|group_id| group_id.set(0));
        self.assocs
            .iter()
            .for_each(|it| it.set(TaskAssoc::DEFAULT.0));
        self.default_class.set(Closid::DEFAULT.0.into());
        self.reset_threads();
        Cpu::all().for_each(|cpu| self.move_cpu_later(cpu, GroupId::default()));
        self.flush_and(|local| local.current.get() != 0);
    }

    /// Gives `cpu` to the default group, and overwrites whatever its `IA32_PQR_ASSOC` held.
    pub(crate) fn reset_cpu(&self, cpu: Cpu) {
        self.restart_cpu(cpu, self.ids_at(GroupIndex::DEFAULT).to_register());
    }

    /// Puts `cpu`, which is going offline, in class 0. The default group may have another class,
    /// and a later unmount could not reach the CPU to reset that.
    pub(crate) fn release_cpu(&self, cpu: Cpu) {
        self.restart_cpu(cpu, 0);
    }

    fn restart_cpu(&self, cpu: Cpu, owner: u64) {
        // The call cannot fail, since `cpu` is online: either the caller is its hotplug callback,
        // or the caller holds the configuration lock and has found it in `Config::online`.
        let _ = cpu.run(|| {
            let local = self.cpus.local();
            local.group_id.set(0);
            local.owner.set(owner);
            local.current.set(0);
            registers::IA32_PQR_ASSOC.write(0);
            self.refresh();
        });
    }

    /// Writes this CPU's ids again, after the register has lost them. Interrupts must be off.
    pub(crate) fn restore_ids(&self) {
        registers::IA32_PQR_ASSOC.write(self.cpus.local().current.get());
    }

    /// Applies the ids of the running thread. Interrupts must be off.
    pub(super) fn refresh(&self) {
        // The swap is a full barrier, so what follows sees the change that a mark was made for.
        self.cpus.local().stale.swap(0);
        Thread::with_current(|thread| self.switching_to(thread));
    }
}

impl IpiHandler for Switcher {
    fn handle_ipi(&self) {
        self.refresh();
    }
}

impl SchedulerListener for Switcher {
    #[inline]
    fn switching_to(&self, next: Thread<'_>) {
        let local = self.cpus.local();
        let Some(word) = self.assocs.get(usize::from(next.tag_low_half())) else {
            return;
        };
        let mut assoc = TaskAssoc(word.get());
        let mut wanted = assoc.on(|| local.owner.get());
        if wanted == local.current.get() {
            return;
        }
        loop {
            // Publish the new ids, then read the entry again. Either this sees a concurrent change
            // of the entry, or `flush_and()` sees the published ids and interrupts this CPU.
            local.current.swap(wanted);
            let latest = TaskAssoc(word.get());
            if latest == assoc {
                return registers::IA32_PQR_ASSOC.write(wanted);
            }
            assoc = latest;
            wanted = assoc.on(|| local.owner.get());
        }
    }

    fn forked(&self, parent: Thread<'_>, child: Thread<'_>) {
        self.tag_child(parent, child);
    }
}
