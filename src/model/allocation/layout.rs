// SPDX-License-Identifier: GPL-2.0

//! Mount options, and the schemata lines that follow from them.

use crate::model::hardware::{Control, Hardware, Resource, Vendor};
use crate::model::ids::Closid;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text;
use core::fmt;

/// The value in MBps that means no limit.
pub const UNLIMITED_MBPS: u32 = u32::MAX;

/// The options of a mount.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// Separate L3 masks for code and data.
    pub cdp: bool,
    /// Separate L2 masks for code and data.
    pub cdpl2: bool,
    /// Bandwidth limits in MBps, which the controller enforces.
    pub mbps: bool,
    /// A limit in MBps on all domains together. In a [`Layout`] it implies `mbps`.
    pub system: bool,
    /// Files that show each group's hardware ids.
    pub debug: bool,
    /// One class for all control groups that have equal schemata.
    pub shared_closids: bool,
}

impl Options {
    fn flags(&mut self) -> [(&'static str, &mut bool); 6] {
        [
            ("cdp", &mut self.cdp),
            ("cdpl2", &mut self.cdpl2),
            ("mba_MBps", &mut self.mbps),
            ("mba_system", &mut self.system),
            ("debug", &mut self.debug),
            ("shared_closids", &mut self.shared_closids),
        ]
    }

    /// Iterates over the names of all options.
    #[cfg(not(CONFIG_RUST))]
    pub fn known_names() -> impl Iterator<Item = &'static str> {
        Self::default().flags().map(|(name, _)| name).into_iter()
    }

    /// Iterates over the names of the options that are set.
    pub fn names(mut self) -> impl Iterator<Item = &'static str> {
        let names = self.flags().map(|(name, flag)| flag.then_some(name));
        names.into_iter().flatten()
    }

    /// Returns these options and the ones that they imply.
    pub fn with_implied(mut self) -> Self {
        self.mbps |= self.system;
        self
    }

    /// Tells whether the values of `resource` are limits for the controller, in MBps.
    pub fn in_mbps(self, resource: Resource) -> bool {
        self.with_implied().mbps && matches!(resource, Resource::Mb | Resource::MbSystem)
    }

    /// Returns the flag that the option `name` sets.
    pub fn flag(&mut self, name: &[u8]) -> Option<&mut bool> {
        let (_, flag) = self
            .flags()
            .into_iter()
            .find(|(known, _)| known.as_bytes() == name)?;
        Some(flag)
    }

    /// Tells whether `resource` has separate masks for code and data.
    pub fn splits(&self, resource: Resource) -> bool {
        match resource {
            Resource::L3 => self.cdp,
            Resource::L2 => self.cdpl2,
            _ => false,
        }
    }

    /// Checks that `hardware` can do what the options ask.
    pub fn check(&self, hardware: &Hardware) -> Outcome {
        let has_cdp = |resource| {
            let cache = hardware.control(resource).and_then(Control::cache);
            cache.is_some_and(|cache| cache.cdp)
        };
        let (option, need) = if self.cdp && !has_cdp(Resource::L3) {
            ("cdp", "L3 code and data prioritization")
        } else if self.cdpl2 && !has_cdp(Resource::L2) {
            ("cdpl2", "L2 code and data prioritization")
        } else {
            return self.check_controller(hardware);
        };
        Err(Refusal::Unsupported(option, need))
    }

    /// Checks that the controller can work on `hardware`, if the options ask for it.
    pub fn check_controller(&self, hardware: &Hardware) -> Outcome {
        let option = match (self.system, self.mbps) {
            (true, _) => "mba_system",
            (_, true) => "mba_MBps",
            _ => return Ok(()),
        };
        let monitoring = hardware
            .monitoring
            .filter(|it| it.bandwidth_events().next().is_some());
        let need = match (hardware.control(Resource::Mb), monitoring) {
            (None, _) => "bandwidth allocation",
            (_, None) => "bandwidth monitoring",
            (_, Some(monitoring)) if monitoring.clusters > 1 => "sub-NUMA clustering to be off",
            _ => return Ok(()),
        };
        Err(Refusal::Unsupported(option, need))
    }
}

impl fmt::Display for Options {
    /// Writes the options as `/proc/mounts` wants them, each after a comma.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.names().try_for_each(|name| write!(f, ",{name}"))
    }
}

/// Which accesses a mask applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CdpType {
    /// Both code and data, when CDP is off.
    Whole,
    /// Data only.
    Data,
    /// Instruction fetches only.
    Code,
}

/// Every line that a schemata can have: caches first, and then bandwidth.
#[cfg(not(CONFIG_RUST))]
pub const LINES: [(Resource, CdpType); 9] = [
    (Resource::L3, CdpType::Whole),
    (Resource::L3, CdpType::Code),
    (Resource::L3, CdpType::Data),
    (Resource::L2, CdpType::Whole),
    (Resource::L2, CdpType::Code),
    (Resource::L2, CdpType::Data),
    (Resource::Mb, CdpType::Whole),
    (Resource::MbSystem, CdpType::Whole),
    (Resource::Smba, CdpType::Whole),
];

/// Returns the name of a schemata line.
pub fn line_name(resource: Resource, cdp_type: CdpType) -> &'static str {
    match (resource, cdp_type) {
        (resource, CdpType::Whole) => resource.name(),
        (Resource::L2, CdpType::Data) => "L2DATA",
        (Resource::L2, CdpType::Code) => "L2CODE",
        (_, CdpType::Data) => "L3DATA",
        (_, CdpType::Code) => "L3CODE",
    }
}

/// What one value of a schemata line governs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// One domain of the resource. The line has a value for each, and a directory in `info`.
    Domain,
    /// The whole machine. The line has one value and no domain, and only the controller enforces
    /// it.
    Machine,
}

/// One line of a schemata.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schema {
    /// The resource that it allocates.
    pub control: Control,
    /// What its masks apply to.
    pub cdp_type: CdpType,
    /// Whether its values are limits for the controller rather than register values.
    pub in_mbps: bool,
    /// Whether each class takes two registers, as it does under CDP. On AMD, L3 CDP pairs the
    /// bandwidth registers too, and the even one holds the limit (APM 19.4.5.3, 19.4.6.3).
    paired: bool,
}

impl Schema {
    /// Creates a line. Each class takes two registers on a code or data line, and one on any other.
    pub fn new(control: Control, cdp_type: CdpType, in_mbps: bool) -> Self {
        Self {
            control,
            cdp_type,
            in_mbps,
            paired: cdp_type != CdpType::Whole,
        }
    }

    /// Returns the name of the line.
    pub fn name(&self) -> &'static str {
        line_name(self.control.resource, self.cdp_type)
    }

    /// Returns what each value of the line governs.
    pub fn scope(&self) -> Scope {
        match self.control.resource {
            Resource::MbSystem => Scope::Machine,
            _ => Scope::Domain,
        }
    }

    /// Returns the number of classes, as `num_closids` shows it.
    pub fn closids(&self) -> u16 {
        self.control.closids >> u16::from(self.cdp_type != CdpType::Whole)
    }

    /// Returns the number of classes that have a register.
    pub fn usable_closids(&self) -> u16 {
        self.control.closids >> u16::from(self.paired)
    }

    /// Returns the index of the register that holds the value of `closid`.
    pub fn register(&self, closid: Closid) -> usize {
        (closid.index() << usize::from(self.paired)) | usize::from(self.cdp_type == CdpType::Code)
    }

    /// Returns the data line for a code line and the reverse. Without CDP, returns this line.
    pub fn cdp_peer(&self) -> Self {
        let cdp_type = match self.cdp_type {
            CdpType::Whole => CdpType::Whole,
            CdpType::Data => CdpType::Code,
            CdpType::Code => CdpType::Data,
        };
        Self { cdp_type, ..*self }
    }

    /// Returns the value that gives all of the resource.
    pub fn unrestricted(&self) -> u32 {
        if self.in_mbps {
            UNLIMITED_MBPS
        } else {
            self.control.unrestricted()
        }
    }
}

/// The schemata lines of a mount.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    /// The options that it was made for.
    pub options: Options,
    schemas: [Option<Schema>; 7],
}

impl Layout {
    /// Returns the schemata lines for `hardware` and `options`, which have passed
    /// [`Options::check`].
    pub fn new(hardware: &Hardware, options: Options) -> Self {
        let options = options.with_implied();
        let controls = hardware.controls().rev().flat_map(|&control| {
            let system = (options.system && control.resource == Resource::Mb).then_some(Control {
                resource: Resource::MbSystem,
                ..control
            });
            core::iter::once(control).chain(system)
        });
        let mut lines = controls.flat_map(|control| {
            let cdp_types: &[CdpType] = if options.splits(control.resource) {
                &[CdpType::Data, CdpType::Code]
            } else {
                &[CdpType::Whole]
            };
            let follows_l3 = hardware.vendor != Vendor::Intel && control.bandwidth().is_some();
            cdp_types.iter().map(move |&cdp_type| {
                let mut schema = Schema::new(control, cdp_type, options.in_mbps(control.resource));
                schema.paired |= follows_l3 && options.cdp;
                schema
            })
        });
        let schemas = core::array::from_fn(|_| lines.next());
        Self { options, schemas }
    }

    /// Iterates over the lines, in the order in which a schemata shows them.
    pub fn schemas(&self) -> impl Iterator<Item = &Schema> {
        self.schemas.iter().map_while(Option::as_ref)
    }

    /// Returns the line that is called `name`.
    pub fn find(&self, name: &[u8]) -> Option<&Schema> {
        self.schemas()
            .find(|schema| text::is_keyword(name, schema.name()))
    }

    /// Returns the first line that allocates `resource`.
    pub fn of_resource(&self, resource: Resource) -> Option<&Schema> {
        self.schemas()
            .find(|schema| schema.control.resource == resource)
    }

    /// Returns the line that limits the whole machine, if the mount has `mba_system`.
    pub fn system_line(&self) -> Option<&Schema> {
        self.options
            .system
            .then(|| self.of_resource(Resource::MbSystem))?
    }

    /// Returns the number of classes that every resource has. A machine without allocation has one,
    /// for the default group.
    pub fn closids(&self) -> u16 {
        let counts = self.schemas().map(Schema::usable_closids);
        counts.min().unwrap_or(1)
    }

    /// Returns the width to which names are padded. The name of a cache that supports CDP is
    /// measured with `CODE` appended, even while CDP is off.
    pub fn name_width(&self) -> usize {
        let width = |schema: &Schema| match schema.control.cache() {
            Some(cache) if cache.cdp => "L3CODE".len(),
            _ => schema.name().len(),
        };
        self.schemas().map(width).max().unwrap_or(0)
    }
}
