// SPDX-License-Identifier: GPL-2.0

//! Files of other programs that have goresctrl's format somewhere inside them.

use super::yaml::{Node, Value};
use super::Checked;
use crate::text::names::quoted;

fn is_config_map(document: &Node) -> bool {
    let kind = document.get("kind").map(|it| &it.value);
    matches!(kind, Some(Value::Scalar(kind)) if **kind == *b"ConfigMap")
}

/// Returns the keys that lead to a map with `partitions`, and the line of the last of those keys.
fn path_to_partitions(node: &Node) -> Option<(usize, Vec<u8>)> {
    node.entries("").ok()?.iter().find_map(|(key, inner)| {
        let (line, rest) = match inner.get("partitions") {
            Some(_) => (key.line, Vec::new()),
            None => path_to_partitions(inner)?,
        };
        Some((line, [b".", &key.value[..], &rest].concat()))
    })
}

/// Refuses a Kubernetes object or a plugin's configuration, and says which part of it to apply.
pub fn check(documents: &[Node]) -> Checked<()> {
    let mut config_maps = documents.iter().filter(|it| is_config_map(it));
    if let Some(first) = config_maps.next() {
        let what = match config_maps.count() {
            0 => "a Kubernetes ConfigMap".to_owned(),
            more => format!("{} Kubernetes ConfigMaps", more + 1),
        };
        return Err(first.mistake(format!(
            "this file holds {what}. Copy this machine's `partitions` and `options` from below \
             `data` to a file of their own"
        )));
    }
    let is_ours = |it: &Node| ["partitions", "classes"].map(|key| it.get(key).is_some());
    let mut others = documents.iter().filter(|it| is_ours(it) == [false; 2]);
    match others.find_map(path_to_partitions) {
        Some((line, path)) => Err(super::Mistake::new(
            line,
            format!(
                "the classes are wrapped in {}. Keep only what is below that key, so that \
                 `partitions` starts a line",
                quoted(&path[1..])
            ),
        )),
        None => Ok(()),
    }
}
