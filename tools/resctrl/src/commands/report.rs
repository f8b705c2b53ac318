// SPDX-License-Identifier: GPL-2.0

//! What a command that makes changes prints about them.

use anyhow::Result;
use libresctrl::change::Effect;
use serde_json::json;

use crate::output::{is_closed_pipe, json_line, lines, print, warn};

/// Says what changes, or that nothing does.
pub fn summary(effects: &[Effect]) -> String {
    match effects {
        [] => "Nothing to change.\n".to_owned(),
        _ => lines(effects),
    }
}

/// Prints `text` about a change. Once the change is made, the command has succeeded, even if the
/// text cannot be written.
pub fn print_outcome(text: &str, dry_run: bool) -> Result<()> {
    match print(text) {
        Err(error) if !dry_run && !is_closed_pipe(&error) => {
            warn(format_args!("done, but cannot print the changes: {error}"));
            Ok(())
        }
        printed => printed,
    }
}

/// Prints the changes that were made or, in a dry run, would be.
pub fn report(effects: &[Effect], dry_run: bool, json: bool) -> Result<()> {
    if !json {
        return print_outcome(&summary(effects), dry_run);
    }
    let change = |it: &Effect| json!({"group": it.group.text(), "change": it.description});
    let object = json!({
        "changed": !effects.is_empty(),
        "dry_run": dry_run,
        "changes": Vec::from_iter(effects.iter().map(change)),
    });
    print_outcome(&json_line(format!("{object:#}")), dry_run)
}
