// SPDX-License-Identifier: GPL-2.0

//! How a load responds to Intel's throttle.

const MIB: f64 = (1 << 20) as f64;

/// The MiB a second of one thread at the settings from 10% to 100%.
type Ceilings = [u16; 10];

// The kernel's resctrl selftest printed these, in three mails to the kernel's lists.
const GOLD_6254: Ceilings = [1876, 2820, 3826, 6206, 6510, 6632, 6702, 6735, 6738, 6874];
const XEON: Ceilings = [2033, 3028, 3982, 6265, 6384, 6405, 6417, 6418, 6412, 6425];
const XEON_SNC: Ceilings = [1715, 2972, 4208, 5962, 7455, 7521, 9250, 9249, 9244, 14179];

#[derive(Clone, Copy)]
pub enum Curve {
    Linear,
    /// Hardly affected by light throttling, then falling steeply to 23% at the 10% setting.
    Steep,
    /// Needs only half of what the link offers.
    Saturating,
    /// Each core has a ceiling, and is not slowed at all below it.
    Measured(&'static Ceilings),
}

impl Curve {
    pub const GOLD_6254: Self = Self::Measured(&GOLD_6254);
    pub const NAMES: &[(&str, Self)] = &[
        ("linear", Self::Linear),
        ("steep", Self::Steep),
        ("saturating", Self::Saturating),
        ("gold-6254", Self::GOLD_6254),
        ("xeon", Self::Measured(&XEON)),
        ("xeon-snc", Self::Measured(&XEON_SNC)),
    ];

    /// The share of its demand that a load gets when the throttle is set to `percent`. Each of its
    /// cores wants `core_demand` bytes a second.
    pub fn share(self, percent: u64, core_demand: f64) -> f64 {
        let level = percent as f64 / 100.0;
        match self {
            Self::Linear => level,
            Self::Steep => (1.0 - 0.774 * ((1.0 - level) / 0.9).powi(3)).max(0.0),
            Self::Saturating => (level * 2.0).min(1.0),
            Self::Measured(ceilings) => {
                let ceiling = ceilings[percent.div_ceil(10).saturating_sub(1) as usize];
                (f64::from(ceiling) * MIB / core_demand).min(1.0)
            }
        }
    }
}
