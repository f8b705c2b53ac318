// SPDX-License-Identifier: GPL-2.0

//! The top-level keys for the settings of the whole mount. A setting without its key stays as it is.

use resctrl_model::controller::Window;
use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;
use resctrl_model::monitoring::event::ALL_TRANSACTIONS;
use resctrl_model::text::{self, Radix};

use super::values::{self, PerDomain};
use super::yaml::{optional, Node};
use super::{At, Checked, Mistake, Warnings};
use crate::filesystem::machine::Machine;
use crate::filesystem::settings::{Assignment, Masks, MountSettings, CONFIGURABLE_EVENTS};
use crate::text::names::quoted;

type MaskKey = PerDomain<At<u32>>;

#[derive(Debug)]
pub(crate) struct SettingKeys {
    pub(super) window: Option<At<u32>>,
    /// The inner value is `None` for `ioAlloc: false`.
    io_alloc: Option<At<Option<MaskKey>>>,
    assignment: Option<At<Assignment>>,
    on_mkdir: Option<At<bool>>,
    /// In the order of [`CONFIGURABLE_EVENTS`].
    transactions: [Option<At<MaskKey>>; 2],
}

fn milliseconds(node: &Node) -> Checked<u32> {
    let ms = values::amount(&node.scalar("a number")?, "ms");
    let ms = ms.unwrap_or_else(|| Err(node.mistake("write a value such as 100ms")))?;
    Window::parse(ms.to_string().as_bytes()).map_err(|it| node.mistake(it.to_string()))?;
    Ok(ms)
}

fn masks(node: &Node) -> Checked<MaskKey> {
    PerDomain::parse(node, "a setting, unless it is one mask,", |node| {
        let typed = node.scalar("a mask")?.value;
        let mask = match text::trim(&typed) {
            digits @ [b'0', b'x' | b'X', ..] => text::number(digits, Radix::Hex).ok(),
            _ => None,
        };
        let why = || node.mistake(format!("{} is no mask such as 0x1f", quoted(&typed)));
        Ok(node.with(mask.ok_or_else(why)?))
    })
}

fn io_alloc(node: &Node) -> Checked<Option<MaskKey>> {
    match node.boolean() {
        Ok(false) => Ok(None),
        Ok(true) => Err(node.mistake("ioAlloc is the devices' mask, such as 0xf, or false")),
        Err(_) => masks(node).map(Some),
    }
}

fn assignment(node: &Node) -> Checked<Assignment> {
    let modes = [
        Assignment::ByHardware,
        Assignment::Explicit { on_mkdir: true },
    ];
    values::one_of(node, "mbmAssignMode", modes.map(|it| (it.mode(), it)))
}

/// Says that a setting of the counters is skipped. Refusing it would cost a boot into an older kernel
/// all of the file's fences.
fn no_effect(line: usize, lack: &str) -> Mistake {
    Mistake::new(
        line,
        format!("this has no effect: this machine or its driver {lack}"),
    )
}

impl SettingKeys {
    /// Parses `mbWindow`, `ioAlloc`, `mbmAssignMode`, `mbmAssignOnMkdir` and `mbmEventConfig`.
    pub fn parse([window, io, mode, on_mkdir, events]: [Option<&Node>; 5]) -> Checked<Self> {
        let names = CONFIGURABLE_EVENTS.map(|it| it.name());
        let [total, local] =
            events.map_or(Ok([None; 2]), |it| it.fields("mbmEventConfig", names))?;
        Ok(Self {
            window: optional(window, milliseconds)?,
            io_alloc: optional(io, io_alloc)?,
            assignment: optional(mode, assignment)?,
            on_mkdir: optional(on_mkdir, Node::boolean)?,
            transactions: [optional(total, masks)?, optional(local, masks)?],
        })
    }

    fn resolve_io_alloc(&self, machine: &Machine, settings: &mut MountSettings) -> Checked<()> {
        let Some(key) = &self.io_alloc else {
            return Ok(());
        };
        let both = settings.io_alloc.as_mut().zip(machine.cache(Resource::L3));
        match (&key.value, both) {
            (None, None) => {}
            (None, Some((io_alloc, _))) => io_alloc.masks = None,
            (Some(_), None) => {
                return Err(key.mistake(
                    "this machine or its driver has no io_alloc, which came with AMD's Turin. \
                     Remove ioAlloc",
                ))
            }
            (Some(wanted), Some((io_alloc, (line, ways)))) => {
                let masks = io_alloc.masks.insert(Masks::new());
                for &domain in &line.domains {
                    let mask = wanted.get(domain)?.cloned();
                    let mask = mask.unwrap_or(key.with(ways.all().0));
                    let verdict = ways.cache.check_mask(line.label(domain), Cbm(mask.value));
                    verdict.map_err(|refusal| mask.mistake(refusal))?;
                    masks.insert(domain, mask.value);
                }
            }
        }
        Ok(())
    }

    fn resolve_assignment(
        &self,
        settings: &mut MountSettings,
        warnings: &mut Warnings,
    ) -> Checked<()> {
        let Some(now) = &mut settings.assignment else {
            let mode = self
                .assignment
                .as_ref()
                .filter(|it| it.value != Assignment::ByHardware);
            let line = mode
                .map(|it| it.line)
                .or(self.on_mkdir.as_ref().map(|it| it.line));
            warnings.extend(line.map(|line| no_effect(line, "has no assignable counters")));
            return Ok(());
        };
        let wanted = self.assignment.as_ref().map(|it| it.value);
        *now = wanted.filter(|it| it.mode() != now.mode()).unwrap_or(*now);
        match (&self.on_mkdir, now) {
            (None, _) => {}
            (Some(wanted), Assignment::Explicit { on_mkdir }) => *on_mkdir = wanted.value,
            (Some(key), _) => {
                return Err(key.mistake("mbmAssignOnMkdir needs `mbmAssignMode: mbm_event`"))
            }
        }
        Ok(())
    }

    fn resolve_transactions(
        &self,
        settings: &mut MountSettings,
        warnings: &mut Warnings,
    ) -> Checked<()> {
        let is_explicit = matches!(settings.assignment, Some(Assignment::Explicit { .. }));
        let keys = self.transactions.iter().zip(CONFIGURABLE_EVENTS);
        for ((key, event), masks) in keys.zip(&mut settings.transactions) {
            if let Some(key) = key {
                if masks.is_empty() {
                    warnings.insert(no_effect(key.line, &format!("cannot configure {event}")));
                }
                for (&domain, mask) in masks.iter_mut() {
                    match key.value.get(domain)? {
                        Some(wanted) if wanted.value > ALL_TRANSACTIONS => {
                            let why = format!("the transactions are bits of {ALL_TRANSACTIONS:#x}");
                            return Err(wanted.mistake(why));
                        }
                        Some(wanted) => *mask = wanted.value,
                        None => {}
                    }
                }
            }
            let line = key.as_ref().map(|it| it.line);
            let line = line.or(self.assignment.as_ref().map(|it| it.line));
            let differ = masks.values().min() != masks.values().max();
            if let Some(line) = line.filter(|_| is_explicit && differ) {
                let why = format!(
                    "in mbm_event mode, {event} counts the same in every domain. Give it one mask \
                     under mbmEventConfig"
                );
                return Err(Mistake::new(line, why));
            }
        }
        Ok(())
    }

    /// Puts what the keys say in `settings`.
    pub fn resolve(
        &self,
        machine: &Machine,
        settings: &mut MountSettings,
        warnings: &mut Warnings,
    ) -> Checked<()> {
        if let Some(window) = &self.window {
            if settings.window.replace(window.value).is_none() {
                let why = machine
                    .lacks_controller("mbWindow", "the resctrl_rs module, mounted with mba_MBps");
                return Err(window.mistake(why));
            }
        }
        self.resolve_io_alloc(machine, settings)?;
        self.resolve_assignment(settings, warnings)?;
        self.resolve_transactions(settings, warnings)
    }
}
