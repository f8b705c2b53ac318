// SPDX-License-Identifier: GPL-2.0

//! The record of changes in the system's log.

use crate::change::Effect;
use crate::system::System;
use crate::Error;

/// The most changes in one message. Syslog daemons cut long ones short.
const PER_MESSAGE: usize = 8;

/// Logs `effects`, with a message for each group. A log that takes no message fails no change.
pub(super) fn record(system: &System, effects: &[Effect]) {
    let by_group = effects.chunk_by(|a, b| a.group == b.group);
    let message = |effects: &[Effect]| {
        let descriptions = Vec::from_iter(effects.iter().map(|it| &*it.description));
        format!("{}: {}", effects[0].group, descriptions.join("; "))
    };
    let messages = Vec::from_iter(by_group.flat_map(|it| it.chunks(PER_MESSAGE)).map(message));
    if !messages.is_empty() {
        let _ = system.log.write(&messages);
    }
}

/// Logs why a change that had begun did not succeed.
pub(super) fn record_failure(system: &System, error: &Error) {
    let _ = system.log.write(&[format!("a change failed: {error}")]);
}
