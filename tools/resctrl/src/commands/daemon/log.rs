// SPDX-License-Identifier: GPL-2.0

//! Keeping the log short. What lasts is said once, and not at every check.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use libresctrl::system::System;

use super::lock;
use crate::output::warn;

/// A notice is repeated after this long.
const PAUSE: Duration = Duration::from_secs(3600);
const MOST_REMEMBERED: usize = 256;

/// Returns `system`, with notices that are not repeated.
pub fn without_repeats(system: &System) -> System {
    let said = Mutex::new(BTreeMap::<String, Instant>::new());
    let notify = move |notice: libresctrl::Notice| {
        let (mut said, message) = (lock(&said), notice.to_string());
        said.retain(|_, time| time.elapsed() < PAUSE);
        if !said.contains_key(&message) {
            warn(&message);
            if said.len() >= MOST_REMEMBERED {
                said.pop_first();
            }
            said.insert(message, Instant::now());
        }
    };
    System {
        notify: Arc::new(notify),
        ..system.clone()
    }
}

/// A failure that may last.
#[derive(Default)]
pub struct Trouble(Option<String>);

impl Trouble {
    /// Logs a failure to do `what` unless it is the one before, and logs its end.
    pub fn update(&mut self, what: &str, failure: Option<String>) {
        match &failure {
            same if *same == self.0 => {}
            Some(why) => warn(format_args!("cannot {what}: {why}")),
            None => warn(format_args!("can {what} again")),
        }
        self.0 = failure;
    }
}
