// SPDX-License-Identifier: GPL-2.0

//! Every file: its name, where it exists, and how it is shown and stored.

use super::directories::Directory;
use super::node::Node;
use crate::commands::cpus::{self, CpuFormat};
use crate::commands::{allocation, cgroup_list, io_alloc, mode, monitoring, tasks, throttling};
use crate::group::Role;
use crate::model::allocation::layout::Schema;
use crate::model::controller::Window;
use crate::model::hardware::{Bandwidth, CacheProperties};
use crate::model::ids::Cbm;
use crate::model::membership::cgroup_path;
use crate::model::monitoring::counter;
use crate::model::monitoring::event::{self, Event};
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::{self, entries};
use crate::monitor::{snapshot, Monitors, Shared};
use crate::sys::fs::Text;
use core::fmt::{Display, Write};

/// How the mode of a group affects the permissions of a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// The mode has no effect.
    Always,
    /// The file has no permissions in `pseudo-locksetup` and `pseudo-locked`.
    Members,
    /// The file has no permissions in `pseudo-locksetup`, and is read-only in `pseudo-locked`.
    Cpus,
}

type Present = fn(&Node) -> bool;
type Show = fn(&Node, &mut Text) -> Outcome;
type Check = fn(&[u8]) -> Outcome;
type Authorize = fn(&[u8], bool) -> Outcome;
type Store = fn(&Node, &[u8]) -> Outcome;

/// The definition of a file. Its permissions are 0644 if it has `store`, and otherwise 0444.
pub(super) struct File {
    pub(super) name: &'static str,
    pub(super) access: Access,
    /// Tells whether the file exists in the directory of the given node.
    pub(super) present: Present,
    /// Writes the content. It may hold locks meanwhile, and may be called again with more room.
    pub(super) show: Show,
    /// Set if `show` holds no lock while it writes. It is then called once, however long the text.
    pub(super) writes_unlocked: bool,
    /// Checks the bytes of a write, before decoding trims them.
    pub(super) check_bytes: Check,
    /// Checks that a write is allowed, given its decoded text and whether root opened the file.
    pub(super) authorize: Authorize,
    /// Carries out a write, given its decoded text.
    pub(super) store: Option<Store>,
    /// The event that the file counts, if it is in `mon_data`.
    pub(super) event: Option<Event>,
}

const fn file(name: &'static str, present: Present, show: Show) -> File {
    File {
        name,
        access: Access::Always,
        present,
        show,
        writes_unlocked: false,
        check_bytes: |_| Ok(()),
        authorize: |_, _| Ok(()),
        store: None,
        event: None,
    }
}

impl File {
    const fn stored(self, store: Store) -> Self {
        let store = Some(store);
        Self { store, ..self }
    }

    const fn checked(self, check_bytes: Check) -> Self {
        Self {
            check_bytes,
            ..self
        }
    }

    const fn authorized(self, authorize: Authorize) -> Self {
        Self { authorize, ..self }
    }

    const fn unlocked(self) -> Self {
        Self {
            writes_unlocked: true,
            ..self
        }
    }

    const fn restricted(self, access: Access) -> Self {
        Self { access, ..self }
    }
}

/// The error when a node's directory is not of the kind that a file belongs in.
const ABSENT: Refusal = Refusal::Gone("file");

impl Node {
    fn in_group(&self) -> bool {
        matches!(self.directory, Directory::Group)
    }

    fn in_control_group(&self) -> bool {
        self.in_group() && self.group.role == Role::Control
    }

    fn schema(&self) -> Outcome<&Schema> {
        match self.directory {
            Directory::Resource(index) => self.mount.layout.schemas().nth(index).ok_or(ABSENT),
            _ => Err(ABSENT),
        }
    }

    fn cache(&self) -> Outcome<&CacheProperties> {
        self.schema()?.control.cache().ok_or(ABSENT)
    }

    fn in_cache_info(&self) -> bool {
        self.cache().is_ok()
    }

    fn has_io_alloc(&self) -> bool {
        self.cache().is_ok_and(|cache| cache.io_alloc)
    }

    fn bandwidth(&self) -> Outcome<&Bandwidth> {
        self.schema()?.control.bandwidth().ok_or(ABSENT)
    }

    fn in_bandwidth_info(&self) -> bool {
        self.bandwidth().is_ok()
    }

    fn shared(&self) -> Outcome<&Shared> {
        monitoring::shared(&self.mount)
    }

    fn monitors(&self, command: impl FnOnce(&mut Monitors) -> Outcome) -> Outcome {
        monitoring::with_monitors(&self.mount, &self.group, command)
    }

    fn in_monitoring_info(&self) -> bool {
        matches!(self.directory, Directory::Monitoring)
    }

    fn can_assign(&self) -> bool {
        self.hardware()
            .monitoring
            .as_ref()
            .is_some_and(|it| it.counters > 0)
    }

    fn in_assignment_info(&self) -> bool {
        self.in_monitoring_info() && self.can_assign()
    }

    fn has_event(&self, event: Event) -> bool {
        self.hardware()
            .monitoring
            .as_ref()
            .is_some_and(|it| it.has(event))
    }

    fn has_event_config(&self, event: Event) -> bool {
        self.in_monitoring_info()
            && self.has_event(event)
            && self.shared().is_ok_and(monitoring::shows_event_configs)
    }

    fn has_counter(&self, event: Event) -> bool {
        matches!(self.directory, Directory::Counters(..)) && self.has_event(event)
    }

    fn show_counter(&self, out: &mut Text, event: Event) -> Outcome {
        let Directory::Counters(cache, cluster) = &self.directory else {
            return Err(ABSENT);
        };
        counter::write_reading(out, cache.read(&self.group, *cluster, event)?)?;
        Ok(out.push(b"\n")?)
    }

    fn configured_event(&self) -> Outcome<Event> {
        match self.directory {
            Directory::EventConfig(event) => Ok(event),
            _ => Err(ABSENT),
        }
    }
}

fn line(out: &mut Text, value: impl Display) -> Outcome {
    Ok(writeln!(out, "{value}")?)
}

/// The file of one event in `mon_data`.
macro_rules! counter_file {
    ($event:expr) => {
        File {
            event: Some($event),
            ..file(
                $event.name(),
                |n| n.has_counter($event),
                |n, out| n.show_counter(out, $event),
            )
        }
    };
}

/// The file that says what one bandwidth event counts.
macro_rules! event_config_file {
    ($name:literal, $event:expr) => {
        file(
            $name,
            |n| n.has_event_config($event),
            |n, out| n.monitors(|it| it.show_event_config(out, $event)),
        )
        .stored(|n, text| n.monitors(|it| it.set_event_config($event, text)))
    };
}

/// A file that holds the CPUs of a group.
macro_rules! cpus_file {
    ($name:expr, $form:expr) => {
        file($name, Node::in_group, |n, out| {
            cpus::show(&n.mount, &n.group, $form, out)
        })
        .stored(|n, text| cpus::store(&n.mount, &n.group, $form, text))
        .restricted(Access::Cpus)
    };
}

pub(super) static FILES: &[File] = &[
    // Groups.
    file(entries::TASKS, Node::in_group, |n, out| {
        tasks::show(&n.mount, &n.group, out)
    })
    .unlocked()
    .checked(cgroup_path::check_whole)
    .authorized(tasks::authorize)
    .stored(|n, text| tasks::store(&n.mount, &n.group, text))
    .restricted(Access::Members),
    cpus_file!(entries::CPUS, CpuFormat::Mask),
    cpus_file!(entries::CPUS_LIST, CpuFormat::List),
    file(entries::SCHEMATA, Node::in_control_group, |n, out| {
        allocation::show_schemata(&n.mount, &n.group, out)
    })
    .stored(|n, text| allocation::store_schemata(&n.mount, &n.group, text)),
    file(entries::SIZE, Node::in_control_group, |n, out| {
        allocation::show_size(&n.mount, &n.group, out)
    }),
    file(entries::MODE, Node::in_control_group, |n, out| {
        line(out, n.group.ids_and_mode().1)
    })
    .stored(|n, text| mode::store(&n.mount, &n.group, text)),
    file(
        entries::MBA_MBPS_EVENT,
        |n| n.in_control_group() && n.mount.layout.options.mbps,
        |n, out| monitoring::show_limited_event(&n.group, out),
    )
    .stored(|n, text| monitoring::store_limited_event(&n.mount, &n.group, text)),
    file(
        entries::MBM_L3_ASSIGNMENTS,
        |n| n.in_group() && n.can_assign(),
        |n, out| n.monitors(|it| it.show_assignments(out, n.group.ids_and_mode().0.rmid)),
    )
    .stored(|n, text| n.monitors(|it| it.set_assignments(n.group.ids_and_mode().0.rmid, text))),
    file(
        entries::CTRL_HW_ID,
        |n| n.in_control_group() && n.mount.layout.options.debug,
        |n, out| line(out, n.group.ids_and_mode().0.closid.0),
    ),
    file(
        entries::MON_HW_ID,
        |n| n.in_group() && n.mount.layout.options.debug && n.shared().is_ok(),
        |n, out| line(out, n.group.ids_and_mode().0.rmid.0),
    ),
    counter_file!(Event::Occupancy),
    counter_file!(Event::Total),
    counter_file!(Event::Local),
    // `info` itself.
    file(
        "last_cmd_status",
        |n| matches!(n.directory, Directory::Info),
        |n, out| match &*n.mount.status.lock() {
            Some(refusal) => line(out, refusal),
            None => line(out, "ok"),
        },
    ),
    file(
        "cgroups",
        |n| matches!(n.directory, Directory::Info),
        |n, out| cgroup_list::show(&n.mount, cgroup_list::Kind::Bindings, out),
    )
    .unlocked(),
    // Resources.
    file(
        "num_closids",
        |n| n.schema().is_ok(),
        |n, out| line(out, n.schema()?.closids()),
    ),
    file("cbm_mask", Node::in_cache_info, |n, out| {
        line(out, Cbm::full(n.cache()?.bits))
    }),
    file("min_cbm_bits", Node::in_cache_info, |n, out| {
        line(out, n.cache()?.min_bits)
    }),
    file("shareable_bits", Node::in_cache_info, |n, out| {
        line(out, n.cache()?.shareable)
    }),
    file("sparse_masks", Node::in_cache_info, |n, out| {
        line(out, u8::from(n.cache()?.sparse))
    }),
    file("bit_usage", Node::in_cache_info, |n, out| {
        let mut config = n.mount.driver.config.lock();
        Ok(config.allocations().write_bit_usage(out, n.schema()?)?)
    }),
    file("io_alloc", Node::has_io_alloc, |n, out| {
        io_alloc::show(&n.mount, out)
    })
    .stored(|n, text| io_alloc::store(&n.mount, n.schema()?, text)),
    file("io_alloc_cbm", Node::has_io_alloc, |n, out| {
        io_alloc::show_masks(&n.mount, n.schema()?, out)
    })
    .stored(|n, text| io_alloc::store_masks(&n.mount, n.schema()?, text)),
    file("min_bandwidth", Node::in_bandwidth_info, |n, out| {
        line(out, n.bandwidth()?.min)
    }),
    file("bandwidth_gran", Node::in_bandwidth_info, |n, out| {
        line(out, n.bandwidth()?.step)
    }),
    file("delay_linear", Node::in_bandwidth_info, |n, out| {
        line(out, u8::from(n.bandwidth()?.percent))
    }),
    file(
        "thread_throttle_mode",
        |n| n.bandwidth().is_ok_and(|it| it.percent),
        |n, out| {
            line(
                out,
                if n.bandwidth()?.per_thread {
                    "per-thread"
                } else {
                    "max"
                },
            )
        },
    ),
    file(
        "window_ms",
        |n| n.schema().is_ok_and(|schema| schema.in_mbps),
        |n, out| n.monitors(|it| line(out, it.window())),
    )
    .stored(|n, text| n.monitors(|it| Window::parse(text).map(|window| it.set_window(window)))),
    file(
        "throttling",
        |n| n.schema().is_ok_and(|schema| schema.in_mbps),
        |n, out| throttling::show(&n.mount, out),
    ),
    // Monitoring.
    file("num_rmids", Node::in_monitoring_info, |n, out| {
        line(out, n.shared()?.monitoring.rmids)
    }),
    file("mon_features", Node::in_monitoring_info, |n, out| {
        monitoring::show_features(n.shared()?, out)
    }),
    file(
        "max_threshold_occupancy",
        Node::in_monitoring_info,
        |n, out| line(out, n.shared()?.threshold()),
    )
    .stored(|n, text| n.shared()?.set_threshold(text)),
    file("snapshot", Node::in_monitoring_info, |n, out| {
        snapshot::write(out, n.shared()?, &n.group)
    })
    .unlocked(),
    file("watches", Node::in_monitoring_info, |n, out| {
        cgroup_list::show(&n.mount, cgroup_list::Kind::Watches, out)
    })
    .unlocked(),
    file("rmids_in_limbo", Node::in_monitoring_info, |n, out| {
        line(out, n.shared()?.rmids_in_limbo())
    }),
    event_config_file!("mbm_total_bytes_config", Event::Total),
    event_config_file!("mbm_local_bytes_config", Event::Local),
    file("mbm_assign_mode", Node::in_monitoring_info, |n, out| {
        monitoring::show_assign_mode(n.shared()?, out)
    })
    .stored(|n, text| monitoring::store_assign_mode(&n.mount, text)),
    file("num_mbm_cntrs", Node::in_assignment_info, |n, out| {
        n.monitors(|it| it.show_counters(out))
    }),
    file("available_mbm_cntrs", Node::in_assignment_info, |n, out| {
        n.monitors(|it| it.show_free_counters(out))
    }),
    file("mbm_assign_on_mkdir", Node::in_assignment_info, |n, out| {
        n.monitors(|it| {
            it.check_assigning()
                .and_then(|()| line(out, u8::from(it.assign_on_mkdir)))
        })
    })
    .stored(|n, text| {
        let on = text::switch(text)?;
        n.monitors(|it| it.check_assigning().map(|()| it.assign_on_mkdir = on))
    }),
    file(
        "event_filter",
        |n| n.configured_event().is_ok(),
        |n, out| {
            n.monitors(|it| {
                it.check_assigning()?;
                Ok(event::write_filter(
                    out,
                    *it.filters.of(n.configured_event()?),
                )?)
            })
        },
    )
    .stored(|n, text| {
        let (event, filter) = (n.configured_event()?, event::parse_filter(text)?);
        n.monitors(|it| it.check_assigning().map(|()| it.set_filter(event, filter)))
    }),
];
