// SPDX-License-Identifier: GPL-2.0

//! Finding groups, and preparing one for pseudo-locking.

use std::{fs, io};

use resctrl_testkit::resctrl::{self, join, parse_schema};

pub fn is_mounted() -> bool {
    resctrl::path("info").exists()
}

/// Lists the paths in a directory, each with whether it is a directory. The list is empty if the
/// directory has just been removed.
pub fn entries(directory: &str) -> Vec<(String, bool)> {
    let describe = |entry: fs::DirEntry| {
        let path = join(directory, &entry.file_name().to_string_lossy());
        Some((path, entry.file_type().ok()?.is_dir()))
    };
    fs::read_dir(resctrl::path(directory))
        .into_iter()
        .flatten()
        .map_while(Result::ok)
        .filter_map(describe)
        .collect()
}

pub fn list(directory: &str, only_directories: bool) -> Vec<String> {
    entries(directory)
        .into_iter()
        .filter_map(|(path, is_directory)| (is_directory || !only_directories).then_some(path))
        .collect()
}

/// The control groups other than the root.
pub fn control_groups() -> Vec<String> {
    let mut names = list("", true);
    names.retain(|name| !matches!(name.as_str(), "info" | "mon_data" | "mon_groups"));
    names
}

pub fn monitor_groups(parent: &str) -> Vec<String> {
    list(&join(parent, "mon_groups"), true)
}

/// Makes `group` ready to lock the lowest way of a cache, and returns the command that does it.
pub fn prepare_lock(group: &str) -> io::Result<String> {
    resctrl::mkdir(group)?;
    resctrl::write(join(group, "mode"), "pseudo-locksetup\n")?;
    let schemata = resctrl::read("schemata")?;
    let mut caches = schemata
        .lines()
        .filter_map(parse_schema)
        .filter(|(name, _)| name.starts_with('L'));
    let (cache, ids) = caches
        .next()
        .ok_or(io::Error::from_raw_os_error(libc::ENOENT))?;
    let domain = ids.first().unwrap_or(&0);
    for other in control_groups()
        .into_iter()
        .chain([String::new()])
        .filter(|other| other != group)
    {
        // If this fails, the locking fails too, and the caller sees that error.
        let _ = resctrl::write(join(&other, "schemata"), &format!("{cache}:{domain}=f0\n"));
    }
    Ok(format!("{cache}:{domain}=1\n"))
}

/// Whether this machine can pseudo-lock. Expects a fresh mount, and leaves it so.
pub fn can_lock() -> io::Result<bool> {
    resctrl::mkdir("probe")?;
    let result = resctrl::write("probe/mode", "pseudo-locksetup\n");
    resctrl::rmdir("probe")?;
    Ok(result.is_ok())
}
