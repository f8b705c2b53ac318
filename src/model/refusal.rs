// SPDX-License-Identifier: GPL-2.0

//! Every reason to refuse a command, with its errno and its text for `last_cmd_status`.

use crate::model::ids::{Cbm, Closid, DomainId};
use crate::model::limits::{
    MAX_BINDINGS, MAX_GROUPS, MAX_NAME, MAX_PATH, MAX_PIDS, MAX_WATCHES, MAX_WRITE,
};
use crate::model::text::number::NumberFault;
use crate::model::text::quoting::Excerpt;
use core::fmt;

/// The result of a command.
pub type Outcome<T = ()> = Result<T, Refusal>;

/// The error numbers that refusals use, with Linux's values on x86.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, clippy::upper_case_acronyms)]
pub enum Errno {
    EPERM = 1,
    ENOENT = 2,
    ESRCH = 3,
    E2BIG = 7,
    ENOMEM = 12,
    EFAULT = 14,
    EBUSY = 16,
    EEXIST = 17,
    ENODEV = 19,
    EINVAL = 22,
    ENOSPC = 28,
    ERANGE = 34,
    ENAMETOOLONG = 36,
    EOVERFLOW = 75,
}

/// One domain of one resource, as a schemata line names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DomainLabel(pub &'static str, pub DomainId);

impl fmt::Display for DomainLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} domain {}", self.0, self.1)
    }
}

/// The user of the bits that a requested mask overlaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaskOwner {
    /// A control group with this class. The model knows no names, so the driver replaces this with
    /// [`MaskOwner::Group`].
    Class(Closid),
    /// The control group of this name.
    Group(Excerpt),
    /// Devices, through `shareable_bits` or `io_alloc`.
    Devices,
    /// A pseudo-locked region.
    Region,
}

/// A requested mask that overlaps bits which are in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overlap {
    /// The domain in which the masks overlap.
    pub label: DomainLabel,
    /// The mask that was asked for.
    pub mask: Cbm,
    /// The user of the overlapped bits.
    pub owner: MaskOwner,
    /// The mask that `owner` has.
    pub held: Cbm,
}

impl fmt::Display for Overlap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: mask {} overlaps ", self.label, self.mask)?;
        match self.owner {
            MaskOwner::Class(closid) => write!(f, "mask {} of class {}", self.held, closid.0),
            MaskOwner::Group(name) => write!(f, "mask {} of group {name}", self.held),
            MaskOwner::Devices => write!(f, "bits {}, which I/O devices use", self.held),
            MaskOwner::Region => write!(f, "the pseudo-locked region {}", self.held),
        }
    }
}

/// Defines [`Refusal`] from one row per reason: its fields, its errno and its message.
macro_rules! refusals {
    ($($name:ident $(($($field:ident: $type:ty),+))? => $errno:ident, $message:literal;)+) => {
        /// Why a command was refused.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Refusal {
            $(#[doc = concat!("`", stringify!($errno), "`: ", $message)] $name $(($($type),+))?,)+
        }

        impl Refusal {
            /// Returns the error number that the system call gives.
            pub fn errno(&self) -> Errno {
                match self {
                    $(Self::$name { .. } => Errno::$errno,)+
                }
            }
        }

        impl fmt::Display for Refusal {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self {
                    $(Self::$name $(($($field),+))? => write!(f, $message),)+
                }
            }
        }
    };
}

type StaticStr = &'static str;

refusals! {
    OutOfMemory => ENOMEM, "the kernel is out of memory";
    BadAddress => EFAULT, "the buffer to write is not readable";
    Gone(what: StaticStr) => ENODEV, "the {what} is gone";
    ShuttingDown => ENODEV, "the machine is shutting down";

    ReadOnly(file: StaticStr) => EINVAL, "{file} can only be read";
    WriteTooLarge(size: usize) => E2BIG, "a write of {size} bytes exceeds the limit of {MAX_WRITE}";
    WideText => EINVAL, "the text is in UTF-16 or UTF-32; write ASCII or UTF-8";
    Empty(what: StaticStr) => EINVAL, "no {what} was given";
    Missing(mark: char, text: Excerpt) => EINVAL, "missing '{mark}' in {text}";
    Number(what: StaticStr, text: Excerpt, fault: NumberFault) => EINVAL, "{what} {text} {fault}";
    Unknown(what: StaticStr, text: Excerpt, hint: StaticStr) => EINVAL, "unknown {what} {text}; use {hint}";

    NoValues(resource: StaticStr) => EINVAL, "no value follows '{resource}:'";
    Value(label: DomainLabel, what: StaticStr, text: Excerpt, fault: NumberFault) => EINVAL,
        "{label}: {what} {text} {fault}";
    ShareForMask(label: DomainLabel, text: Excerpt, mask: Cbm) => EINVAL,
        "{label}: the value is a hexadecimal mask, not a share or a size; the mask for {text} is {mask}";
    NoMaskForShare(label: DomainLabel, text: Excerpt, full: Cbm, bytes: u32) => EINVAL,
        "{label}: the value is a hexadecimal mask, and there is none for {text}; \
         the whole cache of {bytes} bytes is {full}";
    NoMask(label: DomainLabel, text: Excerpt, full: Cbm, bytes: u32) => EINVAL,
        "{label}: the value is a hexadecimal mask, not a share or a size such as {text}; \
         the whole cache of {bytes} bytes is {full}";
    Fraction(label: DomainLabel, text: Excerpt, unit: StaticStr) => EINVAL,
        "{label}: bandwidth {text} has a decimal comma, point or separator, \
         but the value is a whole number in {unit}";
    UnitForNumber(label: DomainLabel, text: Excerpt, unit: StaticStr, number: u32) => EINVAL,
        "{label}: bandwidth {text} has a unit, but the value is in {unit}; write {number}";
    WrongUnit(label: DomainLabel, text: Excerpt, unit: StaticStr) => EINVAL,
        "{label}: bandwidth {text} has a unit that cannot be used here: the value is in {unit}";
    SharedLine(text: Excerpt) => EINVAL,
        "each resource needs a line of its own, but {text} continues another's; \
         write them one by one, or with printf";
    NoDomain(resource: StaticStr, id: DomainId) => EINVAL, "{resource} has no domain {id} online";
    NoWildcard(resource: StaticStr) => EINVAL, "'*' is not a domain of {resource}; list each id";
    Duplicate(label: DomainLabel) => EINVAL, "{label} is given twice";
    MaskTooWide(label: DomainLabel, mask: Cbm, full: Cbm) => EINVAL,
        "{label}: mask {mask} has bits outside {full}";
    MaskHasGaps(label: DomainLabel, mask: Cbm) => EINVAL,
        "mask {mask} has non-consecutive 1-bits\n{label} needs one run of bits";
    MaskTooNarrow(label: DomainLabel, mask: Cbm, bits: u32) => EINVAL,
        "{label}: mask {mask} needs at least {bits} consecutive bit(s)";
    Bandwidth(label: DomainLabel, value: u32, min: u32, max: u32, unit: StaticStr) => EINVAL,
        "{label}: bandwidth {value} is outside {min} to {max}, in {unit}";
    Window(ms: u32, min: u32, max: u32) => EINVAL, "a window of {ms} ms is outside {min} to {max}";
    OverlapsExclusive(overlap: Overlap) => EINVAL, "overlaps with exclusive group\n{overlap}";
    Overlaps(overlap: Overlap) => EINVAL, "{overlap}";
    SchemataOverlaps(overlap: Overlap) => EINVAL, "schemata overlaps\n{overlap}";
    NoCacheToOwn => EINVAL, "mode exclusive needs cache allocation, which this machine lacks";
    NoFreeBits(label: DomainLabel) => ENOSPC,
        "{label} has too few bits left that are neither exclusive nor pseudo-locked";

    NameTooLong(size: usize) => ENAMETOOLONG,
        "a name of {size} bytes exceeds the limit of {MAX_NAME}";
    NewlineInName(name: Excerpt) => EINVAL, "the name {name} contains a newline";
    NoPlaceForGroup(name: Excerpt) => EPERM,
        "{name} cannot be a group here: control groups go in the root (with allocation), \
         monitor groups in mon_groups (with monitoring)";
    GroupInInfo(name: Excerpt) => ENODEV, "{name} cannot be a group: info holds none";
    NotAGroup(name: Excerpt) => EPERM, "{name} is not a group, and cannot be removed";
    NotRenamable(name: Excerpt) => EPERM, "{name} is not a monitor group, and cannot be renamed";
    RenameInInfo(name: Excerpt) => ENOENT, "{name} cannot be moved into, out of or within info";
    RenameFlags => EINVAL, "rename takes no flags here";
    NameTaken(name: Excerpt) => EEXIST, "a group named {name} exists";
    MovingCpus(name: Excerpt) => EPERM,
        "{name} owns CPUs, so it cannot move to another control group";
    MovingWatches(name: Excerpt) => EPERM,
        "{name} has had a watch, so it cannot move to another control group";
    NoClosid(count: u16) => ENOSPC,
        "out of CLOSIDs: all {count} are in use; with the mount option shared_closids, groups with \
         equal schemata share one";
    NoSharedClass(schemata: usize, count: u16) => ENOSPC,
        "out of CLOSIDs: {schemata} different schemata are in use, and groups can have {count} \
         classes. A group that is not shareable, or has a limit in bytes, counts as different";
    TooManyGroups => ENOSPC, "out of groups: all {MAX_GROUPS} are in use";
    NoRmid(count: usize) => ENOSPC, "out of RMIDs: all {count} are in use";
    RmidsInLimbo(count: usize) => EBUSY,
        "out of RMIDs: {count} freed one(s) still occupy the cache; retry later, or raise \
         info/L3_MON/max_threshold_occupancy";

    TooManyPids(count: usize) => E2BIG, "{count} ids in one write exceed the limit of {MAX_PIDS}";
    PathForPid(text: Excerpt) => EINVAL,
        "{text} is not a task id; to bind a cgroup, write cgroup: and its path on a line of its own";
    NoTask(pid: i32) => ESRCH, "no task {pid}";
    NotOwner(pid: i32) => EPERM, "only root or its owner may move task {pid}";
    ForeignTask(pid: i32) => EINVAL,
        "task {pid} is in another control group; move it to this monitor group's parent first";
    TaskInGroup(pid: i32, group: Excerpt) => EINVAL,
        "task {pid} is in another control group, {group}; move it to this monitor group's parent first";
    BoundTask(pid: i32, group: Excerpt, cgroup: Excerpt) => EINVAL,
        "task {pid} is in another control group, {group}, because of the binding of cgroup {cgroup}; \
         use a monitor group of {group}, or change the binding";

    MayNotBind => EPERM,
        "only root may bind or unbind a cgroup, since that moves other users' tasks; \
         root must also have opened the file";
    DotsInCgroup(path: Excerpt) => EINVAL,
        "cgroup {path} has '.' or '..' in it; write its path from the root of the hierarchy";
    CutCgroup(path: Excerpt) => EINVAL,
        "the write ends within cgroup {path}, as if a buffer had cut it; \
         write each line by itself, with its newline";
    CgroupTooLong(size: usize) => ENAMETOOLONG,
        "a cgroup path of {size} bytes exceeds the limit of {MAX_PATH}";
    NotBound(path: Excerpt) => ENOENT,
        "cgroup {path} is not bound to this group; info/cgroups lists the bindings";
    TooManyBindings(path: Excerpt) => ENOSPC,
        "cgroup {path} cannot be bound: {MAX_BINDINGS} bindings exist already";

    MayNotWatch => EPERM,
        "only root may start or end a watch, since that moves other users' tasks; \
         root must also have opened the file";
    WatchInControlGroup => EINVAL,
        "only a monitor group can watch; make one in mon_groups, and write to its tasks";
    MixedWithWatches(line: Excerpt) => EINVAL, "{line} is no watch; write it apart from the watches";
    NotWatched(path: Excerpt) => ENOENT,
        "this group does not watch cgroup {path}; info/L3_MON/watches lists the watches";
    TooManyWatches(path: Excerpt) => ENOSPC,
        "cgroup {path} cannot be watched: there would be more than {MAX_WATCHES} watches";

    CpuSyntax(text: Excerpt, form: StaticStr) => EINVAL, "{text} is not {form}";
    CpuOverflow(text: Excerpt) => EOVERFLOW, "{text} has more than 32 bits";
    CpuBeyondMask(cpu: u32, count: u32) => EOVERFLOW,
        "CPU {cpu} does not exist; this machine has room for {count}. \
         cpus takes a hexadecimal mask, and cpus_list takes CPU numbers";
    CpuBeyondList(cpu: u32, count: u32) => ERANGE,
        "CPU {cpu} does not exist; this machine has room for {count}. \
         cpus_list takes CPU numbers, and cpus takes a hexadecimal mask";
    CpuOffline(cpu: u32) => EINVAL, "CPU {cpu} is offline";
    CpuOfflineInMask(cpu: u32) => EINVAL,
        "CPU {cpu} is offline. cpus takes a hexadecimal mask, and cpus_list takes CPU numbers";
    CpuOutsideParent(cpu: u32) => EINVAL, "CPU {cpu} does not belong to the parent control group";
    CpuLeavesDefault(cpu: u32) => EINVAL,
        "CPU {cpu} can leave the default group only by being given to another";

    InMode(mode: StaticStr, what: StaticStr) => EINVAL, "a group in mode {mode} takes no {what}";
    CannotLock(reason: StaticStr) => EINVAL, "cannot pseudo-lock: {reason}";
    LockedNearby(label: DomainLabel, other: DomainLabel) => EINVAL,
        "cannot pseudo-lock {label}: {other} already holds a region for its CPUs";
    RegionTooLarge(size: usize, limit: usize) => E2BIG,
        "cannot pseudo-lock {size} bytes: the limit is {limit}";
    NoRegionMemory(size: usize) => ENOMEM,
        "cannot pseudo-lock: no {size} bytes of contiguous memory are free";
    TooManyRegions(limit: usize) => ENOSPC, "cannot pseudo-lock: {limit} regions exist already";
    RegionSetup(step: StaticStr, errno: i32) => EINVAL, "cannot pseudo-lock: {step} failed ({errno})";

    ThresholdOverflow(text: Excerpt) => ERANGE, "threshold {text} has more than 32 bits";
    ThresholdUnit(text: Excerpt, bytes: u64) => EINVAL,
        "threshold {text} has a unit, but the value is in bytes; write {bytes}";
    ThresholdNoBytes(text: Excerpt, limit: u32) => EINVAL,
        "threshold {text} is no whole number of bytes; the cache has {limit}";
    ThresholdTooHigh(bytes: u32, limit: u32) => EINVAL,
        "threshold {bytes} exceeds the cache's {limit} bytes";
    BadEventConfig(value: u32, valid: u32) => EINVAL,
        "event configuration {value:#x} has bits outside {valid:#x}";
    NoAssignableCounters => EINVAL, "this machine has no assignable counters";
    NotAssigning => EINVAL, "mbm_assign_mode is not mbm_event";
    NoSuchEvent(text: Excerpt) => ENOENT, "{text} is not a bandwidth event of this machine";
    NoCounter(event: StaticStr, id: DomainId) => ENOSPC,
        "no counter is free for {event} in domain {id}";

    IoAllocOff => EINVAL, "io_alloc is disabled";
    IoClosidOutOfRange(closid: u16) => EINVAL,
        "io_alloc needs CLOSID {closid}, which another resource lacks";
    IoClosidTaken(closid: u16, name: Excerpt) => ENOSPC,
        "io_alloc needs CLOSID {closid}, which group {name} has";

    AlreadyMounted => EBUSY, "resctrl is mounted already; bind-mount it instead";
    OptionValue(option: Excerpt) => EINVAL, "option {option} takes no value";
    Unsupported(what: StaticStr, need: StaticStr) => EINVAL, "{what} needs {need}";
}

impl Refusal {
    /// Returns the user of the overlapped bits, if the refusal is about an overlap.
    pub fn owner(&mut self) -> Option<&mut MaskOwner> {
        match self {
            Self::OverlapsExclusive(overlap)
            | Self::Overlaps(overlap)
            | Self::SchemataOverlaps(overlap) => Some(&mut overlap.owner),
            _ => None,
        }
    }
}

impl From<fmt::Error> for Refusal {
    /// Output goes to memory, so formatting fails only when that runs out.
    fn from(_: fmt::Error) -> Self {
        Self::OutOfMemory
    }
}
