// SPDX-License-Identifier: GPL-2.0

//! What a new mount would be like, so that a file can be checked before anything is unmounted.

use std::path::Path;

use resctrl_model::allocation::layout::{CdpType, Layout, Options, LINES};
use resctrl_model::controller::Window;
use resctrl_model::hardware::{Control, Resource};
use resctrl_model::monitoring::event::Event;

use super::bandwidth::Scale;
use super::machine::{Line, LineKind, Machine};
use super::path::GroupPath;
use super::state::State;
use super::{Driver, Mount};

/// The first release of Linux whose driver has `mba_MBps_event`.
const FIRST_WITH_EVENT: [u32; 2] = [6, 14];

impl Mount {
    /// Tells whether groups would have `mba_MBps_event` under `mba_MBps`.
    fn would_have_event(&self, now: &State) -> bool {
        if self.options.in_mbps(Resource::Mb) {
            return now.groups.values().any(|it| it.event.is_some());
        }
        let release = self
            .system
            .kernel
            .read(Path::new("/proc/sys/kernel/osrelease"));
        let release = String::from_utf8_lossy(&release.unwrap_or_default()).into_owned();
        let numbers = release
            .split(['.', '-'])
            .map_while(|it| it.parse::<u32>().ok());
        Driver::detect(&self.system) == Driver::Module || numbers.ge(FIRST_WITH_EVENT)
    }

    /// Turns `machine`, which is what this mount offers, into what one with `options` would.
    pub(crate) fn offer_with(&self, machine: &mut Machine, options: Options) {
        let hardware = self.system.processor.hardware();
        let line = |(resource, cdp_type): (Resource, CdpType)| {
            let exists = options.splits(resource) == (cdp_type != CdpType::Whole);
            let (old, domains) = match resource {
                Resource::MbSystem if !options.system => return None,
                Resource::MbSystem => (machine.lines_of(Resource::Mb).next()?, Some(vec![0])),
                _ => (machine.lines_of(resource).next().filter(|_| exists)?, None),
            };
            let kind = match &old.kind {
                _ if options.in_mbps(resource) => LineKind::Bandwidth(Scale::Mbps),
                LineKind::Bandwidth(Scale::Mbps) => {
                    let it = hardware
                        .as_ref()?
                        .control(resource)
                        .and_then(Control::bandwidth)?;
                    LineKind::Bandwidth(match it.percent {
                        true => Scale::Percent {
                            min: it.min,
                            step: it.step,
                        },
                        false => Scale::Eighths { unlimited: it.max },
                    })
                }
                same => same.clone(),
            };
            let domains = domains.unwrap_or_else(|| old.domains.clone());
            Some(Line::new(resource, cdp_type, domains, kind))
        };
        machine.lines = LINES.into_iter().filter_map(line).collect();
        machine.shares_classes = options.shared_closids;
        let layout = hardware.map(|it| Layout::new(&it, options));
        let schemas = layout.iter().flat_map(Layout::schemas);
        let present = schemas.filter(|it| machine.lines_of(it.control.resource).next().is_some());
        if let Some(closids) = present.map(|it| it.usable_closids()).min() {
            machine.classes = usize::from(closids).saturating_sub(machine.io_alloc.into());
        }
    }

    /// Returns the state of a new mount with `options`, which offers `machine`. It has the settings
    /// of `now`, which is the state of this mount.
    pub(crate) fn fresh_state(&self, machine: &Machine, now: &State, options: Options) -> State {
        let mut state = State::default();
        let in_mbps = options.in_mbps(Resource::Mb);
        let has_window = in_mbps && Driver::detect(&self.system) == Driver::Module;
        state.settings = now.settings.clone();
        state.settings.window = has_window.then(|| Window::DEFAULT.milliseconds());

        let root = state.group(&GroupPath::ROOT);
        root.cpus = now
            .controls()
            .flat_map(|(_, it)| &it.cpus)
            .copied()
            .collect();
        root.event = (in_mbps && self.would_have_event(now)).then(|| Event::Local.name().into());
        for line in &machine.lines {
            let all = match &line.kind {
                LineKind::Cache(ways) => ways.all().0,
                LineKind::Bandwidth(scale) => scale.unlimited(),
            };
            root.values.extend(
                line.domains
                    .iter()
                    .map(|&domain| ((line.name, domain), all)),
            );
        }
        state
    }
}
