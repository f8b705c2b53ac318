// SPDX-License-Identifier: GPL-2.0

//! As much of a file as a lesser driver or mount can do. Some fences are better than none.

use resctrl_model::allocation::layout::Options;
use resctrl_model::hardware::Resource;
use resctrl_model::monitoring::event::Event;

use super::{Document, Mistake};
use crate::filesystem::bandwidth::Scale;
use crate::filesystem::machine::Machine;
use crate::filesystem::option_names;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::system::features::Features;

impl Document {
    /// Returns as many of the file's mount options as this driver takes.
    pub(crate) fn possible_options(&self, features: &Features) -> Options {
        let wanted = self
            .mount
            .as_ref()
            .map(|it| it.value.with_implied())
            .unwrap_or_default();
        let of_c_driver = Options {
            system: false,
            shared_closids: false,
            ..wanted
        };
        let mut choices = [
            wanted,
            of_c_driver,
            Options {
                mbps: false,
                ..of_c_driver
            },
        ]
        .into_iter();
        choices
            .find(|&it| features.why_not_mounted_with(it).is_none())
            .unwrap_or_default()
    }

    /// Takes out what a mount with `options` cannot do, if those are not the file's or the driver is
    /// the C driver. Returns what it has taken out.
    pub(crate) fn fall_back(
        &mut self,
        options: Options,
        machine: &Machine,
        state: &State,
    ) -> Vec<Mistake> {
        let wanted = self
            .mount
            .take()
            .filter(|it| it.value.with_implied() != options.with_implied());
        if wanted.is_none() && !machine.features.is_in_tree {
            return Vec::new();
        }
        let mut left_out = Vec::from_iter(wanted.iter().map(|it| {
            let why = machine.features.why_not_mounted_with(it.value);
            let why = why.unwrap_or(
                "someone else has mounted it. Unmount it to have it mounted anew".into(),
            );
            let present = option_names(options).join(", ");
            it.mistake(format!("the mount has the options [{present}]: {why}"))
        }));
        let mut leave_out = |key: &str, line: Option<usize>| {
            left_out.extend(line.map(|line| {
                Mistake::new(
                    line,
                    format!("{key} is left out, since this mount cannot do it"),
                )
            }));
        };

        let scale = machine.bandwidth(Resource::Mb).map(|it| it.1);
        let lacks_rates = matches!(scale, Some(Scale::Percent { .. }))
            && wanted.is_some_and(|it| it.value.with_implied().mbps);
        let has_events = state
            .groups
            .get(&GroupPath::ROOT)
            .is_some_and(|it| it.event.is_some());
        leave_out(
            "mbWindow",
            self.settings
                .window
                .take_if(|_| state.settings.window.is_none())
                .map(|it| it.line),
        );
        for partition in &mut self.partitions {
            partition.allocations.bandwidth.take_if(|_| lacks_rates);
            for class in &mut partition.classes {
                let lacks_system = machine.bandwidth(Resource::MbSystem).is_none();
                leave_out(
                    "mbAllocation",
                    class
                        .allocations
                        .bandwidth
                        .take_if(|_| lacks_rates)
                        .map(|it| it.line),
                );
                leave_out(
                    "mbSystem",
                    class
                        .system_limit
                        .take_if(|_| lacks_system)
                        .map(|it| it.line),
                );
                // Without the file `mba_MBps_event`, a rate counts local traffic, or on AMD all of it.
                let counted = if scale == Some(Scale::Mbps) {
                    Event::Local
                } else {
                    Event::Total
                };
                let event = class.event.take_if(|_| !has_events);
                leave_out(
                    "mbEvent",
                    event.filter(|it| it.value != counted).map(|it| it.line),
                );
            }
        }
        left_out
    }

    /// Takes out the class that stands last in the file, and says so.
    pub(crate) fn drop_last_class(&mut self) -> Option<Mistake> {
        let classes = self.classes().map(|it| &it.members.group);
        let last = classes
            .filter(|it| !it.value.is_root())
            .max_by_key(|it| it.line)?
            .clone();
        for partition in &mut self.partitions {
            partition
                .classes
                .retain(|it| it.members.group.value != last.value);
        }
        Some(last.mistake(format!(
            "{} is left out, since this mount has too few classes",
            last.value
        )))
    }
}
