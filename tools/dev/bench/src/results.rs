// SPDX-License-Identifier: GPL-2.0

//! What a guest measures and hands to the host.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The cost of one operation, summed over all CPUs. Each field is a median of its own.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Cost {
    pub instructions: f64,
    pub msr_reads: f64,
    pub msr_writes: f64,
    pub ipis: f64,
    pub switches: f64,
}

/// True traffic through one setting of limit and load.
#[derive(Clone, Serialize, Deserialize)]
pub struct Phase {
    /// In MiB/s.
    pub limit: u32,
    /// What the source would draw unthrottled, in MiB/s.
    pub load: u32,
    /// Seconds since the change, and MiB since then.
    pub samples: Vec<(f64, f64)>,
}

/// One driver's figures, by name.
#[derive(Default, Serialize, Deserialize)]
pub struct Results {
    pub costs: BTreeMap<String, Cost>,
    /// Instructions per operation that run after it has returned.
    pub deferred: BTreeMap<String, f64>,
    /// Latencies, sizes and rates.
    pub values: BTreeMap<String, f64>,
    /// By response curve.
    pub control: BTreeMap<String, Vec<Phase>>,
    /// By measured curve, one phase for each limit.
    pub curves: BTreeMap<String, Vec<Phase>>,
    /// By machine, and then by the load's label.
    pub loads: BTreeMap<String, BTreeMap<String, Phase>>,
}

impl Results {
    /// Takes in the figures of another boot.
    pub fn merge(&mut self, other: Self) {
        self.costs.extend(other.costs);
        self.deferred.extend(other.deferred);
        self.values.extend(other.values);
        self.control.extend(other.control);
        self.curves.extend(other.curves);
        self.loads.extend(other.loads);
    }
}
