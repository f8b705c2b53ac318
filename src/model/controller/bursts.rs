// SPDX-License-Identifier: GPL-2.0

//! Tells a bursty load from one that keeps wanting more.

use super::units::{amount, part, scale, Bytes, Micros, Rate};

/// A rest this long ends a burst.
const SHORTEST_REST: Micros = 20_000;
/// A load that has had traffic but no burst for this long is a light one.
const LIGHT_AFTER: Micros = 100_000;
/// How much two times may differ, and still count as the same. A slow sample cannot time a burst
/// better.
const TOLERANCE: Micros = 60_000;
/// A load is periodic once this many of its bursts have been like the one before.
const PERIODIC_AFTER: u8 = 2;

/// The time from the start of one burst to the start of the next.
#[derive(Clone, Copy, Debug, Default)]
struct Cycle {
    burst: Micros,
    rest: Micros,
}

/// What is known of the bursts of a load. A burst begins when the demand exceeds the pace.
#[derive(Clone, Debug, Default)]
pub(super) struct Bursts {
    /// The longest burst since the load last kept wanting more. It is zero for a light load, and
    /// `None` if the load is unknown, or its last burst outlasted the window.
    longest: Option<Micros>,
    /// The bytes that the present burst has wanted above the pace. It is zero between bursts.
    excess: Bytes,
    present: Cycle,
    previous: Cycle,
    /// How many cycles in a row were like the one before.
    repeats: u8,
    /// How long the load has had traffic since the last burst.
    light_for: Micros,
}

impl Bursts {
    /// Records that the load wanted `demand` for `time`.
    pub(super) fn record(&mut self, demand: Rate, time: Micros, pace: Rate, window: Micros) {
        let in_burst = self.excess > 0;
        if !in_burst && demand > pace {
            self.start_cycle();
        }
        // An estimate of demand far above the pace is unreliable, so it is capped.
        let above_pace = demand.min(part(pace, 2000)).saturating_sub(pace);
        self.excess = self.excess.saturating_add(amount(above_pace, time)).max(0);

        let Cycle { burst, rest } = &mut self.present;
        *rest = rest.saturating_add(time);
        if self.excess > 0 && demand >= part(pace, 800) {
            *burst = burst.saturating_add(core::mem::take(rest));
        } else if *rest >= SHORTEST_REST {
            self.excess = 0;
        }
        if self.excess == 0 && demand > 0 {
            self.light_for = self.light_for.saturating_add(time);
        }

        if self.light_for >= LIGHT_AFTER {
            self.longest = self.longest.or(Some(0));
        } else if *burst > window {
            self.longest = None;
        } else if in_burst && self.excess == 0 {
            self.longest = self.longest.max(Some(*burst));
        }
    }

    fn start_cycle(&mut self) {
        let ended = core::mem::take(&mut self.present);
        let before = core::mem::replace(&mut self.previous, ended);
        let same = |a: Micros, b: Micros| a.abs_diff(b) <= TOLERANCE.unsigned_abs();
        self.repeats = match same(ended.burst, before.burst) && same(ended.rest, before.rest) {
            true => self.repeats.saturating_add(1),
            false => 0,
        };
        self.light_for = 0;
    }

    /// Tells whether the load is known to be light or bursty.
    pub(super) fn is_known_to_rest(&self) -> bool {
        self.longest.is_some()
    }

    /// Tells whether the load is known to rest, and is in no burst much longer than its others.
    pub(super) fn may_burst(&self) -> bool {
        let usual = |longest| part(longest, 1250).saturating_add(TOLERANCE / 2);
        self.longest
            .is_some_and(|longest| self.excess == 0 || self.present.burst <= usual(longest))
    }

    /// Tells whether the last burst and rest were like those before.
    pub(super) fn is_regular(&self) -> bool {
        self.repeats > 0
    }

    /// Returns how long a periodic load is due to rest in the next `time`, if its present burst is
    /// due to last for another `margin`. Otherwise nothing is certain, and the result is zero.
    pub(super) fn rest_within(&self, time: Micros, margin: Micros) -> Micros {
        let Cycle { burst, rest } = self.previous;
        let until_rest = burst.saturating_sub(self.present.burst);
        if self.repeats < PERIODIC_AFTER || self.excess == 0 || until_rest <= margin {
            return 0;
        }
        let (time, period) = (
            time.saturating_sub(until_rest).max(0),
            burst.saturating_add(rest),
        );
        let in_last_cycle = time.checked_rem(period).unwrap_or(0).min(rest);
        rest.saturating_mul(scale(time, 1, period))
            .saturating_add(in_last_cycle)
    }
}
