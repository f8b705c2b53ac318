// SPDX-License-Identifier: GPL-2.0

//! Which file is where, what it shows, and which command a write to it is.

use std::collections::BTreeMap;
use std::fmt;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use resctrl_model::allocation::layout::{Schema, Scope};
use resctrl_model::controller::Window;
use resctrl_model::ids::Cbm;
use resctrl_model::membership::group_id::{GroupId, GroupIndex};
use resctrl_model::membership::{cgroup_path, cpus};
use resctrl_model::monitoring::event::{default_filters, ALL_TRANSACTIONS};
use resctrl_model::refusal::{Outcome, Refusal};
use resctrl_model::text::{self, quoting::Escaped};

use crate::groups::Mounted;
use crate::rmids::Rmids;
use crate::{fail, CPUS, DOMAINS};

const DOMAIN_NAMES: [&str; DOMAINS as usize] = ["mon_L3_00", "mon_L3_01"];

#[derive(Clone, Copy)]
enum Directory {
    Group(GroupId),
    MonGroups(GroupId),
    MonData(GroupId),
    /// The counters of a group in one domain.
    Counters(GroupId),
    Info,
    Resource(Schema),
    Monitoring,
}

/// Returns the text that `write` produces.
fn written(write: impl FnOnce(&mut String) -> fmt::Result) -> String {
    let mut text = String::new();
    write(&mut text).unwrap();
    text
}

fn line(value: impl fmt::Display) -> String {
    format!("{value}\n")
}

impl Mounted {
    fn subdirectories(&self, directory: Directory) -> Vec<(&[u8], Directory)> {
        let groups = |parent| {
            let children = self.children(parent);
            children.map(|it| (&it.name[..], Directory::Group(it.id)))
        };
        let mut entries: Vec<(&[u8], _)> = Vec::new();
        match directory {
            Directory::Group(id) => {
                entries.push((b"mon_data", Directory::MonData(id)));
                if id.own == id.control {
                    entries.push((b"mon_groups", Directory::MonGroups(id)));
                }
                if id == GroupId::default() {
                    entries.push((b"info", Directory::Info));
                    entries.extend(groups(None));
                }
            }
            Directory::MonGroups(id) => entries.extend(groups(Some(id))),
            Directory::MonData(id) => {
                entries.extend(DOMAIN_NAMES.map(|name| (name.as_bytes(), Directory::Counters(id))));
            }
            Directory::Info => {
                let schemas = self.layout.schemas();
                let hardware = schemas.filter(|it| it.scope() == Scope::Domain);
                entries.extend(hardware.map(|it| (it.name().as_bytes(), Directory::Resource(*it))));
                entries.push((b"L3_MON", Directory::Monitoring));
            }
            _ => {}
        }
        entries
    }

    fn subdirectory(&self, directory: Directory, name: &[u8]) -> Option<Directory> {
        let mut entries = self.subdirectories(directory).into_iter();
        Some(entries.find(|entry| entry.0 == name)?.1)
    }

    fn directory(&self, path: &Path) -> io::Result<Directory> {
        let mut names = cgroup_path::names(path.as_os_str().as_bytes());
        let root = Directory::Group(GroupId::default());
        let found = names.try_fold(root, |directory, name| self.subdirectory(directory, name));
        found.map_or(fail(libc::ENOENT), Ok)
    }

    /// Returns the directory that `path` is in, and its name there.
    fn locate<'a>(&self, path: &'a Path) -> io::Result<(Directory, &'a [u8])> {
        match path.parent().zip(path.file_name()) {
            Some((parent, name)) => Ok((self.directory(parent)?, name.as_bytes())),
            None => fail(libc::EISDIR),
        }
    }

    /// Returns the extended attributes of a directory. In the fake only groups have any.
    pub fn attributes(&mut self, path: &Path) -> io::Result<&mut BTreeMap<String, Vec<u8>>> {
        match self.directory(path)? {
            Directory::Group(id) => Ok(&mut self.groups.get_mut(&id.own.0).unwrap().attributes),
            _ => fail(libc::EOPNOTSUPP),
        }
    }

    /// Returns the contents of a file, if `directory` has one of that name.
    fn show(&mut self, rmids: &Rmids, directory: Directory, name: &[u8]) -> Option<String> {
        match (directory, name) {
            (Directory::Group(id), _) => self.show_group_file(id, name),
            (Directory::Resource(schema), _) => self.show_resource_file(&schema, name),
            (Directory::Info, b"last_cmd_status") => Some(self.status.map_or(line("ok"), line)),
            (Directory::Info, b"cgroups") => Some(self.show_bindings()),
            (Directory::Counters(id), b"llc_occupancy") => {
                let own = self.groups.iter().filter(|(_, it)| id.has(it.id));
                let bytes = own.filter_map(|(rmid, _)| rmids.occupancy.get(rmid));
                Some(line(bytes.map(|&it| u64::from(it)).sum::<u64>()))
            }
            (Directory::Counters(_), _) => self.monitoring.bandwidth_event(name).map(|_| line(0)),
            (Directory::Monitoring, b"max_threshold_occupancy") => Some(line(rmids.threshold)),
            (Directory::Monitoring, b"num_rmids") => Some(line(self.monitoring.rmids)),
            (Directory::Monitoring, b"mon_features") => {
                let configurable = self.monitoring.configurable && self.monitoring.counters == 0;
                let features = self.monitoring.events().map(|event| {
                    match configurable && event.is_bandwidth() {
                        true => format!("{event}\n{event}_config\n"),
                        false => line(event),
                    }
                });
                Some(features.collect())
            }
            (Directory::Monitoring, b"mbm_assign_mode") => Some(line("[default]")),
            (Directory::Monitoring, _) if self.monitoring.configurable => {
                let event = self
                    .monitoring
                    .bandwidth_event(name.strip_suffix(b"_config")?)?;
                let mask = *default_filters(ALL_TRANSACTIONS).of(event);
                Some(line(format!("0={mask:#04x};1={mask:#04x}")))
            }
            _ => None,
        }
    }

    fn show_group_file(&mut self, id: GroupId, name: &[u8]) -> Option<String> {
        let (control, options) = (self.groups[&id.own.0].control, self.layout.options);
        Some(match (name, control) {
            (b"tasks", _) => {
                let threads = self.members.threads.iter();
                let own = threads.filter(|(_, it)| id.has(self.groups[&it.tag.group_index.0].id));
                own.map(|(thread, _)| line(thread)).collect()
            }
            (b"cpus_list", _) => {
                let has = |cpu| id.has(self.members.cpus[cpu as usize]);
                written(|out| cpus::write_list(out, CPUS, has))
            }
            (b"schemata", Some(it)) => {
                written(|out| self.allocations().write_schemata(out, it.closid, it.mode))
            }
            (b"size", Some(it)) => {
                written(|out| self.allocations().write_size(out, it.closid, it.mode))
            }
            (b"mode", Some(it)) => line(it.mode),
            (b"mba_MBps_event", Some(it)) if options.mbps => line(it.event),
            (b"ctrl_hw_id", Some(it)) if options.debug => line(it.closid.0),
            _ => return None,
        })
    }

    fn show_resource_file(&mut self, schema: &Schema, name: &[u8]) -> Option<String> {
        let (cache, bandwidth) = (schema.control.cache(), schema.control.bandwidth());
        Some(match name {
            b"num_closids" => line(schema.closids()),
            b"cbm_mask" => line(Cbm::full(cache?.bits)),
            b"min_cbm_bits" => line(cache?.min_bits),
            b"shareable_bits" => line(cache?.shareable),
            b"sparse_masks" => line(u8::from(cache?.sparse)),
            b"bit_usage" if cache.is_some() => {
                written(|out| self.allocations().write_bit_usage(out, schema))
            }
            b"min_bandwidth" => line(bandwidth?.min),
            b"bandwidth_gran" => line(bandwidth?.step),
            b"delay_linear" => line(u8::from(bandwidth?.percent)),
            b"thread_throttle_mode" if bandwidth?.percent => line(match bandwidth?.per_thread {
                true => "per-thread",
                false => "max",
            }),
            b"window_ms" if schema.in_mbps => line(self.window),
            _ => return None,
        })
    }

    fn show_bindings(&self) -> String {
        let show = |(path, index, _): (Vec<u8>, _, _)| {
            let group = self.path_of(index);
            let mut threads = self.members.threads.values();
            let present = threads.any(|it| cgroup_path::seen_from(&path, &it.cgroup).is_some());
            let presence = if present { "present" } else { "absent" };
            let path = cgroup_path::seen_from(b"", &path).unwrap();
            format!("{} {} {presence}\n", Escaped(path), Escaped(&group))
        };
        self.members.bindings().into_iter().map(show).collect()
    }

    /// Returns the path of a group as `info/cgroups` has it.
    fn path_of(&self, index: GroupIndex) -> Vec<u8> {
        let group = &self.groups[&index.0];
        let control = &self.groups[&group.id.control.0].name[..];
        match (group.control, control) {
            (Some(_), _) => [b"/", control].concat(),
            (None, b"") => [b"/mon_groups/", &group.name[..]].concat(),
            (None, _) => [b"/", control, b"/mon_groups/", &group.name].concat(),
        }
    }

    /// Records the outcome of a command in `last_cmd_status`.
    fn conclude(&mut self, outcome: Outcome) -> io::Result<()> {
        self.status = outcome.err();
        outcome.or_else(|refusal| fail(refusal.errno() as i32))
    }

    pub fn exists(&mut self, rmids: &Rmids, path: &Path) -> bool {
        self.directory(path).is_ok() || self.read(rmids, path).is_ok()
    }

    pub fn list(&self, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        let entries = self.subdirectories(self.directory(path)?);
        Ok(entries.into_iter().map(|it| it.0.to_vec()).collect())
    }

    pub fn read(&mut self, rmids: &Rmids, path: &Path) -> io::Result<Vec<u8>> {
        let (directory, name) = self.locate(path)?;
        let text = self.show(rmids, directory, name);
        text.map_or(fail(libc::ENOENT), |text| Ok(text.into()))
    }

    pub fn write(&mut self, rmids: &mut Rmids, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let (directory, name) = self.locate(path)?;
        if self.show(rmids, directory, name).is_none() {
            return fail(libc::ENOENT);
        }
        let text = text::decode(bytes);
        let outcome = match (directory, name) {
            (Directory::Group(id), b"tasks") => text.and_then(|text| {
                let id_of = |index: GroupIndex| self.groups[&index.0].id;
                self.members.store_tasks(id, text, id_of)
            }),
            (Directory::Group(id), b"cpus_list") => {
                text.and_then(|it| self.members.store_cpus(id, it))
            }
            (Directory::Group(id), b"schemata") => text.and_then(|it| self.store_schemata(id, it)),
            (Directory::Group(id), b"mode") => text.and_then(|it| self.store_mode(id, it)),
            (Directory::Group(id), b"mba_MBps_event") => {
                text.and_then(|it| self.store_event(id, it))
            }
            (_, b"window_ms") => text.and_then(Window::parse).map(|it| self.window = it),
            (_, b"max_threshold_occupancy") => text
                .and_then(|it| self.monitoring.parse_threshold(it, rmids.highest_threshold))
                .map(|it| rmids.threshold = it),
            _ => return fail(libc::EACCES),
        };
        let outcome = outcome.map_err(|refusal| match directory {
            Directory::Group(id) => self.with_name(id, refusal),
            _ => refusal,
        });
        self.conclude(outcome)
    }

    pub fn mkdir(&mut self, rmids: &mut Rmids, path: &Path) -> io::Result<()> {
        if self.exists(rmids, path) {
            return fail(libc::EEXIST);
        }
        let outcome = match self.locate(path)? {
            (Directory::Group(id), name) if id == GroupId::default() => {
                self.make(rmids, None, name)
            }
            (Directory::MonGroups(id), name) => self.make(rmids, Some(id), name),
            (Directory::Group(_) | Directory::MonData(_), name) => {
                Err(Refusal::NoPlaceForGroup(name.into()))
            }
            (_, name) => Err(Refusal::GroupInInfo(name.into())),
        };
        self.conclude(outcome)
    }

    /// The fake knows only renames from one group's path to another.
    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let (group, (place, name)) = (self.directory(from)?, self.locate(to)?);
        let outcome = match (group, place) {
            _ if from == to => return Ok(()),
            (Directory::Group(id), Directory::MonGroups(parent)) if id.own != id.control => {
                self.move_group(id, parent, name)
            }
            (Directory::Group(id), _) if id.own != id.control => {
                Err(Refusal::NoPlaceForGroup(name.into()))
            }
            _ => Err(Refusal::NotRenamable(self.locate(from)?.1.into())),
        };
        self.conclude(outcome)
    }

    pub fn rmdir(&mut self, rmids: &mut Rmids, path: &Path) -> io::Result<()> {
        let name = self.locate(path)?.1;
        let outcome = match self.directory(path)? {
            Directory::Group(id) => {
                self.remove(rmids, id);
                Ok(())
            }
            _ => Err(Refusal::NotAGroup(name.into())),
        };
        self.conclude(outcome)
    }
}
