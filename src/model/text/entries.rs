// SPDX-License-Identifier: GPL-2.0

//! The names of the files and directories of a group.

/// Defines a constant for each name, and the list of them all.
macro_rules! entries {
    ($($constant:ident = $name:literal;)+) => {
        $(#[doc = concat!("`", $name, "`")] pub const $constant: &str = $name;)+

        /// Every entry that the root can have besides control groups, on any machine and under any
        /// mount options. On some machine or mount, a control group with one of these names would
        /// clash with the entry.
        #[cfg(not(CONFIG_RUST))]
        pub const OF_ROOT: &[&str] = &[$($constant),+];
    };
}

entries! {
    CPUS = "cpus";
    CPUS_LIST = "cpus_list";
    CTRL_HW_ID = "ctrl_hw_id";
    INFO = "info";
    MBA_MBPS_EVENT = "mba_MBps_event";
    MBM_L3_ASSIGNMENTS = "mbm_L3_assignments";
    MODE = "mode";
    MON_DATA = "mon_data";
    MON_GROUPS = "mon_groups";
    MON_HW_ID = "mon_hw_id";
    SCHEMATA = "schemata";
    SIZE = "size";
    TASKS = "tasks";
}

/// Tells whether a monitor group may be called `name`. It may not be called `mon_groups`, because
/// clients recognize monitor groups by that name in the path.
pub fn suits_monitor_group(name: &[u8]) -> bool {
    name != MON_GROUPS.as_bytes()
}
