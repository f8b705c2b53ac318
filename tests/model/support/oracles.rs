// SPDX-License-Identifier: GPL-2.0

//! What must hold for any input. Property tests and fuzz targets both supply the input.

use super::mount::{Mount, ROOT};
use super::processor::{Processor, Register};
use super::{shown, targets, CpuFile};
use resctrl_model::allocation::layout::{Layout, Options};
use resctrl_model::allocation::mode::Mode;
use resctrl_model::allocation::ClassState;
use resctrl_model::hardware::features::{Feature, Overrides};
use resctrl_model::hardware::ResourceKind;
use resctrl_model::ids::Closid;
use resctrl_model::membership::pids::Target;
use resctrl_model::monitoring::event;
use resctrl_model::refusal::Outcome;
use resctrl_model::text::quoting::Escaped;
use resctrl_model::text::{self, decode, Radix};
use std::sync::LazyLock;

/// Checks that a refusal has a short message in printable ASCII.
fn explained<T>(outcome: Outcome<T>) -> Option<T> {
    if let Err(refusal) = &outcome {
        let message = refusal.to_string();
        assert!((8..512).contains(&message.len()), "{message:?}");
        let printable = |line: &str| line.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        assert!(message.split('\n').all(printable), "{message:?}");
        assert!(message.split('\n').count() <= 2, "{message:?}");
    }
    outcome.ok()
}

/// Runs `command`, and checks that it leaves a legal state or else changes nothing.
pub fn atomic<T>(mount: &mut Mount, command: impl FnOnce(&mut Mount) -> Outcome<T>) -> Option<T> {
    let before = mount.state();
    mount.changes.clear();
    let result = explained(command(mount));
    if result.is_none() {
        assert_eq!(mount.state(), before);
        assert_eq!(mount.changes, []);
    }
    assert_legal(mount);
    assert_rewritable(mount);
    result
}

/// Checks that the hardware takes every value in use, and that no reserved bit is shared.
fn assert_legal(mount: &Mount) {
    for (schema, domain) in mount.sites() {
        let (mut used, mut exclusive) = (0, 0);
        for (closid, class) in (0..).map(Closid).zip(&mount.classes) {
            let mode = match class {
                ClassState::Group(users) if users.mode != Mode::LockSetup => users.mode,
                ClassState::Devices if schema.control.cache().is_some() => Mode::Shareable,
                _ => continue,
            };
            let value = domain.value(schema, closid);
            match schema.control.kind {
                ResourceKind::Bandwidth(_) if schema.in_mbps => {}
                ResourceKind::Bandwidth(range) => {
                    assert!((range.min..=range.max).contains(&value), "{value}");
                    assert_eq!(value % range.step, 0);
                }
                ResourceKind::Cache(cache) => {
                    let digits = format!("{value:b}");
                    assert!(digits.len() <= cache.bits as usize, "{digits}");
                    assert!(cache.sparse || !digits.contains("01"), "{digits}");
                    assert!(value.count_ones() >= cache.min_bits, "{digits}");

                    let filled = value | domain.value(&schema.cdp_peer(), closid);
                    assert_eq!(filled & (exclusive | domain.locked.0), 0);
                    if mode == Mode::Exclusive {
                        assert_eq!(filled & (used | cache.shareable.0), 0);
                        exclusive |= filled;
                    }
                    used |= filled;
                }
            }
        }
    }
}

/// Checks that each `schemata` can be written back, and that this changes no register.
fn assert_rewritable(mount: &mut Mount) {
    mount.changes.clear();
    for closid in mount.groups() {
        if mount.mode(closid).takes_members() {
            let text = mount.schemata(closid);
            assert_eq!(mount.write(closid, &text), Ok(()), "{text}");
        }
    }
    assert_eq!(mount.changes, []);
}

/// Writes `bytes` to the `schemata` of groups in each mode, and to `io_alloc_cbm`.
pub fn schemata(bytes: &[u8]) {
    const GROUP: Closid = Closid(1);
    static MOUNTS: LazyLock<[Mount; 4]> = LazyLock::new(|| {
        let shapes = [
            ("haswell", "", "L3:0=fff00;1=fff00", Mode::LockSetup),
            (
                "sapphirerapids",
                "cdpl2,mba_MBps",
                "L3:0=f;1=f",
                Mode::Shareable,
            ),
            ("icelake", "", "L3:0=f00;1=f00", Mode::Exclusive),
            ("turin", "cdp", "L3CODE:0=f;1=f", Mode::Shareable),
        ];
        let mut mounts = shapes.map(|(name, options, root, mode)| {
            let mut mount = Mount::new(name, options);
            mount.mkdir().unwrap();
            mount.write(ROOT, root).unwrap();
            if mode == Mode::Exclusive {
                mount.write(GROUP, "L3:0=1;1=1").unwrap();
            }
            mount.set_mode(GROUP, mode).unwrap();
            mount
        });
        mounts[3].enable_io_alloc("L3DATA").unwrap();
        mounts
    });
    for mut mount in MOUNTS.clone() {
        atomic(&mut mount, |it| it.write(GROUP, bytes));
        atomic(&mut mount, |it| it.write(ROOT, bytes));
        if let Some(closid) = mount.allocations().device_closid() {
            atomic(&mut mount, |it| it.write_io_masks("L3DATA", bytes));
            assert_eq!(
                mount.values("L3CODE", closid),
                mount.values("L3DATA", closid)
            );
        }
    }
}

/// Writes `bytes` to `cpus` and `cpus_list`. Both files can then show and take the result.
pub fn cpus(bytes: &[u8]) {
    const FILES: [CpuFile; 2] = [CpuFile::Mask, CpuFile::List];
    for (room, file) in [1, 33, 130]
        .into_iter()
        .flat_map(|room| FILES.map(|file| (room, file)))
    {
        let Some(named) = explained(file.parse(room, bytes)) else {
            continue;
        };
        for other in FILES {
            assert_eq!(
                other.parse(room, other.show(room, &named)).as_ref(),
                Ok(&named)
            );
        }
        // Only `N` and `all` depend on the size of the machine.
        if !bytes.iter().any(|byte| b"NlL".contains(byte)) {
            assert_eq!(file.parse(512, bytes), Ok(named));
        }
    }
}

/// Writes `bytes` to `tasks`. No word is dropped or invented, and the clean form means the same.
pub fn tasks(bytes: &[u8]) {
    let Some(named) = explained(targets(bytes)) else {
        return;
    };
    let words = decode(bytes)
        .unwrap()
        .split(|byte| !byte.is_ascii_graphic() || *byte == b',');
    assert_eq!(named.len(), words.filter(|word| !word.is_empty()).count());
    let clean = named.iter().map(|target| match target {
        Target::Thread(id @ 0..) => format!("{id}\n"),
        Target::Process(id @ 0..) => format!("tgid:{id}\n"),
        _ => panic!("{target:?} is negative"),
    });
    assert_eq!(targets(clean.collect::<String>()), Ok(named));
}

/// Parses `bytes` as a number in each radix, and compares with the standard library.
pub fn numbers(bytes: &[u8]) {
    static ICELAKE: LazyLock<resctrl_model::monitoring::counter::Monitoring> =
        LazyLock::new(|| Processor::new("icelake").monitoring());
    let text = String::from_utf8_lossy(bytes);
    let unsigned = text.strip_prefix('+').unwrap_or(&text);
    let after_0x = unsigned.strip_prefix("0x").or(unsigned.strip_prefix("0X"));
    let value = |digits: &str, base| {
        u32::from_str_radix(digits, base)
            .ok()
            .filter(|_| !digits.starts_with('+'))
    };
    let in_c = match after_0x {
        Some(digits) => value(digits, 16),
        None => value(unsigned, if unsigned.starts_with('0') { 8 } else { 10 }),
    };
    for (radix, expected) in [
        (Radix::Decimal, text.parse().ok()),
        (Radix::Hex, value(after_0x.unwrap_or(unsigned), 16)),
        (Radix::Prefixed, in_c),
    ] {
        assert_eq!(
            explained(text::named_number("number", bytes, radix)),
            expected
        );
    }
    let threshold = in_c
        .filter(|&it| it <= 1 << 25)
        .map(|it| it / 73728 * 73728);
    assert_eq!(
        explained(ICELAKE.parse_threshold(bytes, 1 << 25)),
        threshold
    );
}

/// Parses `bytes` as a mode, a switch, an event filter, `rdt=` and a group's name.
pub fn keywords(bytes: &[u8]) {
    let escaped = Escaped(bytes).to_string();
    assert!(escaped.bytes().all(|byte| byte.is_ascii_graphic()));
    let mut pieces = escaped.split('\\');
    let mut restored = Vec::from(pieces.next().unwrap());
    for piece in pieces {
        restored.push(u8::from_str_radix(&piece[..3], 8).unwrap());
        restored.extend(piece[3..].bytes());
    }
    assert_eq!(restored, bytes);
    let legal_name = bytes.len() <= 255 && !bytes.contains(&b'\n');
    assert_eq!(explained(text::check_name(bytes)).is_some(), legal_name);

    let Some(text) = explained(decode(bytes)) else {
        return;
    };
    assert!(!text.contains(&0));
    assert_eq!(text.trim_ascii(), text);
    let lower = String::from_utf8_lossy(text).to_ascii_lowercase();
    assert_eq!(
        explained(text::switch(text)),
        text::switch(lower.as_bytes()).ok()
    );
    if let Some(mode) = explained(Mode::parse(text)) {
        assert_eq!(mode.to_string(), lower);
    }
    if let Some(filter) = explained(event::parse_filter(text)) {
        let clean = shown(|out| event::write_filter(out, filter));
        assert!(clean.trim().split(',').all(|name| lower.contains(name)));
        assert_eq!(event::parse_filter(clean.as_bytes()), Ok(filter));
    }
    if let Ok(overrides) = Overrides::parse(text) {
        for feature in Feature::ALL {
            assert!(overrides.allow(feature) || lower.contains(&format!("!{}", feature.name())));
        }
    }
}

/// Corrupts a real processor's CPUID as `bytes` say. Whatever is still detected must be usable.
pub fn cpuid(bytes: &[u8]) {
    let [machine, nodes, edits @ ..] = bytes else {
        return;
    };
    let names: Vec<_> = Processor::names().collect();
    let mut processor = Processor::new(names[usize::from(*machine) % names.len()]);
    processor.nodes = u32::from(nodes % 8);
    let leaves: Vec<_> = processor.leaves.keys().copied().collect();
    for edit in edits.chunks_exact(6) {
        let registers = [Register::Eax, Register::Ebx, Register::Ecx, Register::Edx];
        let value = u32::from_le_bytes(edit[2..].try_into().unwrap());
        let at = leaves[usize::from(edit[0]) % leaves.len()];
        processor = processor.with(at, registers[usize::from(edit[1] % 4)], value);
    }
    let Some(hardware) = processor.detect("l3cat,cmt,mbmtotal,mbmlocal") else {
        return;
    };
    if let Some(monitoring) = hardware.monitoring {
        assert!((1..=4096).contains(&(monitoring.rmids * monitoring.clusters)));
        assert!((24..=62).contains(&monitoring.width));
        assert!(monitoring.scale > 0 && monitoring.counters <= 4096);
    }
    for (cdp, cdpl2) in [(false, false), (true, false), (false, true)] {
        let options = Options {
            cdp,
            cdpl2,
            ..Options::default()
        };
        if explained(options.check(&hardware)).is_some() {
            assert!((1..=128).contains(&Layout::new(&hardware, options).closids()));
        }
    }
    if hardware.allocates() {
        let mut mount = Mount::with_domains(&processor, "", &[0]);
        let text = mount.schemata(ROOT);
        assert_eq!(mount.write(ROOT, text), Ok(()));
        assert_eq!(mount.mkdir().is_ok(), mount.layout.closids() > 1);
        assert_eq!(mount.changes, []);
    }
}
