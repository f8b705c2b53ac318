// SPDX-License-Identifier: GPL-2.0

//! The metrics, in Prometheus's text format.
//!
//! Each line is written straight into one buffer. prometheus-client 0.22 is not used, for two reasons:
//!
//! - It would break the cost target of a scrape. Under callgrind, its cheapest interface, a
//!   `Collector`, takes 1.45 million instructions for 1,200 counters, and this way takes 0.51
//!   million. `Documentation/performance.md` shows less room than that difference under the target.
//! - It writes only OpenMetrics, in which the `HELP` and `TYPE` lines of a counter lack `_total`.
//!   That would change the output that collectors read.

mod groups;
mod services;

use std::fmt::{Display, Write};

use libresctrl::text::names;

/// A metric's name, and what it means. One that ends in `_total` is a counter.
pub type Family = (&'static str, &'static str);

/// Returns a name as the value of a label.
pub fn label(name: &[u8]) -> String {
    let text = names::printable(name);
    match text.bytes().any(|it| matches!(it, b'\\' | b'"')) {
        true => text.replace('\\', r"\\").replace('"', "\\\""),
        false => text.into_owned(),
    }
}

/// The text of a scrape.
#[derive(Default)]
pub struct Exposition {
    pub text: String,
    current: &'static str,
}

impl Exposition {
    /// Adds a sample. Those of one family must come together.
    pub fn add(&mut self, (name, help): Family, labels: &[&str], value: &str) {
        if self.current != name {
            self.current = name;
            let kind = if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            };
            let _ = writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}");
        }
        self.text.push_str(name);
        if !labels.is_empty() {
            self.text.push('{');
            self.text.extend(labels.iter().copied());
            self.text.push('}');
        }
        self.text.push(' ');
        self.text.push_str(value);
        self.text.push('\n');
    }

    /// Adds a sample that has no labels.
    pub fn number(&mut self, family: Family, value: impl Display) {
        self.add(family, &[], &value.to_string());
    }
}
