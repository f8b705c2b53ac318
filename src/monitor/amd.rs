// SPDX-License-Identifier: GPL-2.0

//! AMD's configurable events (BMEC) and assignable counters (ABMC).
//!
//! Those machines have no sub-NUMA clusters, so the hardware counts each group under the group's
//! own RMID.

use super::{backend::Counts, L3Monitor, Monitors};
use crate::hardware::registers;
use crate::model::ids::{DomainId, Rmid};
use crate::model::monitoring::event::{self, Event, PerBandwidthEvent};
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::{self, Radix};
use core::fmt::{self, Write};
use kernel::prelude::*;
use kernel::sync::atomic::Relaxed;

const RESOURCE: &str = "L3 monitoring";

/// One change that a write to `mbm_L3_assignments` asks for.
struct Assignment<'a> {
    cache: &'a L3Monitor,
    event: Event,
    assign: bool,
}

impl Monitors {
    fn cache(&self, id: DomainId) -> Outcome<&L3Monitor> {
        let worker = self.worker(id).ok_or(Refusal::NoDomain(RESOURCE, id))?;
        Ok(worker.job())
    }

    fn write_per_cache<W: Write>(
        &self,
        out: &mut W,
        write_value: impl Fn(&mut W, &L3Monitor) -> fmt::Result,
    ) -> Outcome {
        Ok(text::write_list(out, ';', self.caches(), |out, cache| {
            write!(out, "{}=", cache.id)?;
            write_value(out, cache)
        })?)
    }

    /// Writes what `event` counts in each domain.
    pub(crate) fn show_event_config(&self, out: &mut impl Write, event: Event) -> Outcome {
        self.write_per_cache(out, |out, cache| {
            let config = cache.cpus.run(|| registers::read_event_config(event));
            write!(out, "{:#04x}", config.unwrap_or(0))
        })
    }

    /// Carries out a write to the configuration file of `event`.
    pub(crate) fn set_event_config(&self, event: Event, list: &[u8]) -> Outcome {
        let valid = self.shared.monitoring.transactions;
        let changes = || {
            text::settings(list).map(|setting| {
                let (id, number) = setting?;
                let config = text::named_number("event configuration", number, Radix::Hex)?;
                if config & !valid != 0 {
                    return Err(Refusal::BadEventConfig(config, valid));
                }
                Ok((
                    self.cache(id.ok_or(Refusal::NoWildcard(RESOURCE))?)?,
                    config,
                ))
            })
        };
        changes().try_for_each(|change| change.map(drop))?;
        for (cache, config) in changes().flatten() {
            Self::configure_event(cache, event, config);
        }
        Ok(())
    }

    fn configure_event(cache: &L3Monitor, event: Event, config: u32) {
        cache.run(|counts| {
            if registers::set_event_config(event, config) {
                counts.restart_all();
            }
        });
    }

    /// Gives the configurable events the configuration that they have after a reset.
    pub(super) fn restore_event_configs(&self) {
        let monitoring = &self.shared.monitoring;
        let mut defaults = event::default_filters(monitoring.transactions);
        for event in monitoring
            .bandwidth_events()
            .filter(|_| monitoring.configurable)
        {
            for cache in self.caches() {
                Self::configure_event(cache, event, *defaults.of(event));
            }
        }
    }

    /// Refuses unless bandwidth comes from assignable counters.
    pub(crate) fn check_assigning(&self) -> Outcome {
        self.shared
            .is_assigning()
            .then_some(())
            .ok_or(Refusal::NotAssigning)
    }

    /// Keeps readers and workers off the bandwidth counters until [`Monitors::set_assigning`].
    /// While the mode changes, a read could fault, or mistake a zeroed counter for one that has
    /// wrapped.
    pub(crate) fn await_mode(&self) {
        for cache in self.caches() {
            cache.counts.with(Counts::await_mode);
        }
    }

    /// Records that the hardware has changed its counting mode.
    pub(crate) fn set_assigning(&mut self, assigning: bool) {
        self.shared.assigning.store(assigning, Relaxed);
        self.filters = event::default_filters(self.shared.monitoring.transactions);
        self.assign_on_mkdir |= assigning;
        for cache in self.caches() {
            cache.counts.with(|counts| counts.set_assigning(assigning));
        }
    }

    /// Restarts the counters of `event` from zero, counting the transactions `filter`.
    pub(crate) fn set_filter(&mut self, event: Event, filter: u32) {
        if core::mem::replace(self.filters.of(event), filter) == filter {
            return;
        }
        for cache in self.caches() {
            for rmid in (0..self.shared.monitoring.rmids).map(Rmid) {
                if cache.counts.with(|counts| counts.is_assigned(rmid, event)) {
                    cache.run(|counts| counts.assign(rmid, event, filter));
                }
            }
        }
    }

    /// Writes the number of assignable counters in each domain.
    pub(crate) fn show_counters(&self, out: &mut impl Write) -> Outcome {
        self.write_per_cache(out, |out, _| {
            write!(out, "{}", self.shared.monitoring.counters)
        })
    }

    /// Writes the number of free assignable counters in each domain.
    pub(crate) fn show_free_counters(&self, out: &mut impl Write) -> Outcome {
        self.check_assigning()?;
        self.write_per_cache(out, |out, cache| {
            write!(
                out,
                "{}",
                cache.counts.with(|counts| counts.free_counters())
            )
        })
    }

    /// Writes which events of `rmid` have a counter in each domain.
    pub(crate) fn show_assignments(&self, out: &mut impl Write, rmid: Rmid) -> Outcome {
        self.check_assigning()?;
        self.shared
            .monitoring
            .bandwidth_events()
            .try_for_each(|event| {
                write!(out, "{event}:")?;
                self.write_per_cache(out, |out, cache| {
                    let assigned = cache.counts.with(|counts| counts.is_assigned(rmid, event));
                    out.write_char(if assigned { 'e' } else { '_' })
                })
            })
    }

    /// Carries out a write to the `mbm_L3_assignments` of the group that has `rmid`.
    pub(crate) fn set_assignments(&self, rmid: Rmid, lines: &[u8]) -> Outcome {
        self.check_assigning()?;
        if lines.is_empty() {
            return Err(Refusal::NoSuchEvent(lines.into()));
        }

        // Try all changes on a copy first, so that a refused write changes nothing. They are tried
        // in order, since a later change may need the counter that an earlier one frees.
        let mut trial = KVec::new();
        for cache in self.caches() {
            let state = cache.counts.with(|counts| {
                let total = counts.is_assigned(rmid, Event::Total);
                let local = counts.is_assigned(rmid, Event::Local);
                (counts.free_counters(), PerBandwidthEvent { total, local })
            });
            trial.push(state, GFP_KERNEL)?;
        }
        self.for_each_assignment(
            lines,
            |Assignment {
                 cache,
                 event,
                 assign,
             }| {
                let index = self.position(cache.id).ok();
                if let Some((free, assigned)) = index.and_then(|index| trial.get_mut(index)) {
                    let had = core::mem::replace(assigned.of(event), assign);
                    let left = free.saturating_add(had.into()).checked_sub(assign.into());
                    *free = left.ok_or(Refusal::NoCounter(event.name(), cache.id))?;
                }
                Ok(())
            },
        )?;
        self.for_each_assignment(lines, |change| self.apply(rmid, change))
    }

    /// Parses lines `EVENT:ID=STATE;...`, and calls `visit` for each domain that they name.
    fn for_each_assignment(
        &self,
        lines: &[u8],
        mut visit: impl FnMut(Assignment<'_>) -> Outcome,
    ) -> Outcome {
        for line in text::lines(lines) {
            let (name, list) = text::named_list(line).unwrap_or((line, b""));
            let event = self.shared.monitoring.bandwidth_event(name);
            let event = event.ok_or_else(|| Refusal::NoSuchEvent(name.into()))?;
            for setting in text::settings(list) {
                let (id, state) = setting?;
                let assign = match state {
                    b"e" | b"E" => true,
                    b"_" => false,
                    _ => return Err(Refusal::Unknown("state", state.into(), "e or _")),
                };
                id.map(|id| self.cache(id)).transpose()?;
                self.caches()
                    .filter(|cache| id.is_none_or(|id| id == cache.id))
                    .try_for_each(|cache| {
                        visit(Assignment {
                            cache,
                            event,
                            assign,
                        })
                    })?;
            }
        }
        Ok(())
    }

    fn apply(
        &self,
        rmid: Rmid,
        Assignment {
            cache,
            event,
            assign,
        }: Assignment<'_>,
    ) -> Outcome {
        if cache.counts.with(|counts| counts.is_assigned(rmid, event)) == assign {
            return Ok(());
        }
        let filter = *{ self.filters }.of(event);
        let done = cache.run(|counts| {
            if !assign {
                counts.unassign(rmid, event);
            }
            !assign || counts.assign(rmid, event, filter)
        });
        (done == Some(true))
            .then_some(())
            .ok_or(Refusal::NoCounter(event.name(), cache.id))
    }

    /// Assigns or frees a counter for each event in each domain. It goes on past a domain that has
    /// no free counter, and returns the last such refusal.
    fn apply_everywhere(&self, rmid: Rmid, assign: bool) -> Outcome {
        let mut outcome = Ok(());
        for event in self.shared.monitoring.bandwidth_events() {
            for cache in self.caches() {
                outcome = self
                    .apply(
                        rmid,
                        Assignment {
                            cache,
                            event,
                            assign,
                        },
                    )
                    .and(outcome);
            }
        }
        outcome
    }

    /// Gives a new group its counters, in the domains that have free ones.
    pub(super) fn assign_to_new_group(&self, rmid: Rmid) -> Outcome {
        if self.shared.is_assigning() && self.assign_on_mkdir {
            self.apply_everywhere(rmid, true)
                .inspect_err(|_| self.warn_of_shortage())?;
        }
        Ok(())
    }

    /// Logs once why files read `Unassigned`, which some clients show as 0.
    fn warn_of_shortage(&self) {
        if !self.shared.warned_of_shortage.xchg(true, Relaxed) {
            pr_warn!(
                "the assignable counters have run out, so the byte counts of new groups read \
                 Unassigned; free some in mbm_L3_assignments, or count for all groups by writing \
                 default to info/L3_MON/mbm_assign_mode or loading with mbm_assign_mode=default\n"
            );
        }
    }

    /// Frees the counters of `rmid`.
    pub(super) fn unassign_all(&self, rmid: Rmid) {
        if self.shared.is_assigning() {
            // Freeing needs no counter, so it cannot fail.
            let _ = self.apply_everywhere(rmid, false);
        }
    }
}
