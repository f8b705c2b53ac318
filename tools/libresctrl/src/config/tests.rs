// SPDX-License-Identifier: GPL-2.0

//! Tests of the configuration file on made-up machines. `tests/command` compares the results with
//! goresctrl's on emulated machines.

use resctrl_model::allocation::layout::{line_name, Options, LINES};
use resctrl_model::allocation::share;
use resctrl_model::hardware::CacheProperties;
use resctrl_model::ids::Cbm;

use super::{resolve, resolve_in, save, Checked, Context, Document, MAX_BYTES};
use crate::filesystem::bandwidth::Scale;
use crate::filesystem::machine::{Line, LineKind, Machine, Ways};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::settings::{Assignment, IoAlloc, MountSettings};
use crate::filesystem::state::State;

const INTEL: Scale = Scale::Percent { min: 10, step: 10 };
const AMD: Scale = Scale::Eighths { unlimited: 2048 };

/// Two domains of 12 ways of 2 MiB.
fn machine(caches: &[&'static str], scale: Scale) -> Machine {
    let line = |name: &str, kind| {
        let is_named = |&(resource, cdp_type): &_| line_name(resource, cdp_type) == name;
        let (resource, cdp_type) = LINES.into_iter().find(is_named).expect(name);
        Line::new(resource, cdp_type, vec![0, 1], kind)
    };
    let ways = || Ways {
        cache: CacheProperties {
            bits: 12,
            min_bits: (scale != AMD).into(),
            shareable: Cbm(0),
            sparse: scale == AMD,
            cdp: false,
            io_alloc: false,
        },
        bytes: [(0, 2 << 20), (1, 2 << 20)].into(),
        devices: Default::default(),
        clusters: None,
    };
    let caches = caches
        .iter()
        .map(|name| line(name, LineKind::Cache(ways())));
    Machine {
        lines: caches
            .chain([line("MB", LineKind::Bandwidth(scale))])
            .collect(),
        ..Machine::default()
    }
}

fn fresh() -> State {
    let mut state = State::default();
    state.group(&GroupPath::ROOT).cpus = (0..8).collect();
    state
}

fn read(machine: &Machine, file: impl AsRef<[u8]>) -> Checked<State> {
    resolve(&Document::parse(file.as_ref())?, machine, &fresh(), false)
}

/// Returns all warnings about a file that applies, one on each line.
fn warnings(machine: &Machine, file: &str) -> String {
    let (document, context) = (
        Document::parse(file.as_bytes()).expect(file),
        Context::default(),
    );
    let mut all = document.warnings.clone();
    resolve_in(&document, machine, &fresh(), false, &context, &mut all).expect(file);
    Vec::from_iter(all.iter().map(ToString::to_string)).join("\n")
}

fn saved(machine: &Machine, state: &State) -> String {
    save(machine, state, Options::default(), &Default::default(), &[]).text
}

/// Returns the values of `line` in domain 0, for each class in order of name.
fn column(scale: Scale, line: &'static str, file: &str) -> Vec<u32> {
    let state = read(&machine(&["L3"], scale), file).expect(file);
    state
        .controls()
        .filter_map(|(_, it)| it.values.get(&(line, 0)).copied())
        .collect()
}

const EXAMPLE: &str = "\
partitions:
  exclusive:
    l3Allocation: 60%
    mbAllocation: [100%, 40000MBps]
    classes:
      a:
  shared:
    l3Allocation: {all: 40%}
    mbAllocation: [50%, 8000MBps]
    classes:
      b: {l3Allocation: 50%, mbAllocation: [40%, 2000MBps]}
      c: {l3Allocation: 0x6, mbAllocation: [10%, 9000MBps]}
";

#[test]
fn classes_are_relative_to_their_partitions() {
    assert_eq!(column(INTEL, "L3", EXAMPLE), [0xff, 0x300, 0x600]);
    assert_eq!(column(INTEL, "MB", EXAMPLE), [100, 20, 10]);
    assert_eq!(column(Scale::Mbps, "MB", EXAMPLE), [40000, 2000, 8000]);
    assert_eq!(column(AMD, "MB", EXAMPLE), [335, 16, 67]);
}

#[test]
fn a_rate_may_be_written_as_the_flags_take_it() {
    let file =
        |rate| format!("partitions: {{p: {{mbAllocation: [100%, {rate}], classes: {{a: }}}}}}");
    assert_eq!(column(AMD, "MB", &file("2GB/s")), [16]);
    assert_eq!(column(Scale::Mbps, "MB", &file("1.5 GiB/s")), [1536]);
    assert_eq!(column(INTEL, "MB", &file("2GB/s")), [100]);
    assert_eq!(column(Scale::Mbps, "MB", &file("unlimited")), [u32::MAX]);
    for rate in ["2Gb/s", "0GB/s", "2 parsecs/s"] {
        let mistake = read(&machine(&["L3"], Scale::Mbps), file(rate)).expect_err(rate);
        assert!(mistake.why.contains(rate), "{mistake}");
    }
}

#[test]
fn a_file_without_a_key_is_blank() {
    let is_blank = |file: &[u8]| Document::parse(file).expect("no mistake").is_blank;
    for file in [
        &b""[..],
        b"\r\n",
        b"\xef\xbb\xbf",
        b"\xff\xfe\n\0",
        b"# none\n",
        b"---\n",
    ] {
        assert!(is_blank(file), "{file:?}");
    }
    assert!(!is_blank(b"partitions: {}"));
}

#[test]
fn a_scalar_means_what_was_typed() {
    for (share, mask) in [
        ("0xf0", 0xf0),
        ("0", 1),
        ("4-7", 0xf0),
        ("\"7,8\"", 0x180),
        ("5MiB", 7),
    ] {
        let file = format!(
            "partitions: {{p: {{l3Allocation: 100%, classes: {{a: {{l3Allocation: {share}}}}}}}}}"
        );
        assert_eq!(column(INTEL, "L3", &file), [mask], "{share}");
    }
}

#[test]
fn partitions_may_mix_sizes_and_percentages() {
    let file = "partitions: {p: {l3Allocation: 50%, classes: {a: }}, q: {l3Allocation: 3MiB, classes: {b: }}}";
    assert_eq!(column(INTEL, "L3", file), [0x3f, 0xc0]);
}

#[test]
fn aliases_and_merges_are_followed() {
    let file = "partitions: {p: {l3Allocation: 100%, classes: {a: &x {l3Allocation: 25%}, b: *x, c: {<<: *x}}}}";
    assert_eq!(column(INTEL, "L3", file), [7, 7, 7]);
}

fn limited(options: &str, partition: &str, class: &str) -> String {
    let classes = format!("classes: {{a: {{mbAllocation: [{class}]}}}}");
    format!("options: {{{options}}}\npartitions: {{p: {{mbAllocation: [{partition}], {classes}}}}}")
}

#[test]
fn on_amd_what_works_under_containerd_applies() {
    let (machine, optional) = (machine(&["L3"], AMD), "mb: {optional: true}");
    for (options, partition, class, value, warning) in [
        ("", "100%", "100%", 2048, ""),
        ("", "100%, 1000000MBps", "100%", 2048, ""),
        ("", "100%, 1000000MBps", "2GB/s", 16, ""),
        (
            "",
            "50%",
            "100%",
            2048,
            "line 2: this sets no limit: AMD limits",
        ),
        ("", "50%", "2GB/s", 16, "this sets no limit"),
        (optional, "100%", "50%", 2048, "this sets no limit"),
        (
            "",
            "50%, 100MBps",
            "100%",
            1,
            "raised to this machine's lowest",
        ),
        (
            "",
            "100%, 9999999999MBps",
            "100%",
            2048,
            "this sets no limit",
        ),
    ] {
        let file = limited(options, partition, class);
        assert_eq!(column(AMD, "MB", &file), [value], "{file}");
        let said = warnings(&machine, &file);
        assert!(
            said.contains(warning) && said.is_empty() == warning.is_empty(),
            "{file}: {said}"
        );
    }
    let mistake = read(&machine, limited("", "100%", "50%")).unwrap_err();
    assert!(
        mistake.why.contains("AMD limits bandwidth as a rate"),
        "{mistake}"
    );
}

#[test]
fn all_of_the_bandwidth_suits_every_mount() {
    for scale in [INTEL, AMD, Scale::Mbps] {
        let values = column(scale, "MB", &limited("", "100%", "100%"));
        assert_eq!(values, [scale.unlimited()]);
    }
    for list in ["1000Mbps", "100%, 1000Mbps"] {
        let mistake = read(&machine(&["L3"], Scale::Mbps), limited("", "100%", list)).unwrap_err();
        assert!(
            mistake.why.contains("write 1000MBps, with a capital B"),
            "{mistake}"
        );
    }
}

#[test]
fn what_applies_but_was_probably_not_meant_is_warned_of() {
    let intel = machine(&["L3"], INTEL);
    assert_eq!(warnings(&intel, EXAMPLE), "");
    for (right, odd, warning) in [
        ("0x6", "3", "line 12: 3 without a % sign means bit 3"),
        (
            "8000MBps",
            "8000Mbps",
            "line 9: an entry is ignored: '8000Mbps' is in bits",
        ),
        (" c:", " \u{a0}c:", "starts with a no-break space"),
    ] {
        let said = warnings(&intel, &EXAMPLE.replace(right, odd));
        assert!(said.contains(warning), "{odd}: {said}");
    }
    let (without_cache, file) = (machine(&[], INTEL), "partitions: {p: {l3Allocation: 50%}}");
    let said = warnings(&without_cache, file);
    assert!(
        said.contains("l3Allocation has no effect: this machine cannot"),
        "{said}"
    );
    let optional = format!("options: {{l3: {{optional: true}}}}\n{file}");
    assert_eq!(warnings(&without_cache, &optional), "");
}

#[test]
fn white_space_that_libyaml_takes_is_taken() {
    let machine = machine(&["L3"], INTEL);
    let clean = EXAMPLE.replace(
        "      a:\n",
        "      a:\n        cgroups: [\"/it's:\t#[\", '/b']\n",
    );
    let expected = read(&machine, &clean).unwrap();
    for (right, loose) in [
        (": ", ":\t"),
        (
            "[\"/it's:\t#[\", '/b']",
            "[ # it's [\n          \"/it's:\t#[\",\n          '/b'\n        ]",
        ),
        ("[50%, 8000MBps]", "[\n    50%,\n\t8000MBps\n]"),
        ("{all: 40%}", "{\r\n\r\n\"all\":\t40%\r\n}"),
    ] {
        let file = clean.replace(right, loose);
        assert_eq!(read(&machine, &file).as_ref(), Ok(&expected), "{file}");
    }
    let file = clean.replace(": ", ":\t").replace("0x6", "0x5");
    assert_eq!(read(&machine, file).unwrap_err().line, 13);
}

#[test]
fn a_file_that_only_contains_the_classes_is_refused_with_the_cure() {
    let indented = |depth| {
        EXAMPLE
            .lines()
            .map(|it| " ".repeat(depth) + it + "\n")
            .collect::<String>()
    };
    let config_map = format!(
        "apiVersion: v1\nkind: ConfigMap\ndata:\n  rdt: |\n{}",
        indented(4)
    );
    for (file, line, cause) in [
        (format!("rdt:\n{}", indented(2)), 1, "wrapped in 'rdt'"),
        (
            format!("config:\n control:\n  rdt:\n{}", indented(4)),
            3,
            "wrapped in 'config.control.rdt'",
        ),
        (config_map.clone(), 1, "a Kubernetes ConfigMap"),
        (
            [&config_map[..]; 3].join("---\n"),
            1,
            "3 Kubernetes ConfigMaps",
        ),
        ([EXAMPLE; 2].join("---\n"), 14, "a second document"),
    ] {
        let mistake = Document::parse(file.as_bytes()).unwrap_err();
        assert!(
            mistake.line == line && mistake.why.contains(cause),
            "{file}: {mistake}"
        );
    }
}

#[test]
fn a_second_document_adds_keys_to_the_first() {
    let machine = machine(&["L3"], INTEL);
    let with = |second| read(&machine, format!("{EXAMPLE}---\n{second}"));
    let one = EXAMPLE
        .replace(" a:", " a: {cpus: 1}")
        .replace("b: {", "b: {cgroups: /x, ");
    assert_eq!(
        with("classes: {a: {cpus: 1}, b: {cgroups: /x}}").unwrap(),
        read(&machine, one).unwrap()
    );
    for (second, cause) in [
        (
            "classes: {d: {cpus: 1}}",
            "the first document has no class 'd'",
        ),
        (
            "classes: {b: {l3Allocation: 9%}}",
            "'l3Allocation' is given twice",
        ),
        ("mbWindow: 100ms", "mbWindow needs"),
    ] {
        let mistake = with(second).unwrap_err();
        assert!(
            mistake.line == 14 && mistake.why.contains(cause),
            "{second}: {mistake}"
        );
    }
}

#[test]
fn a_mistake_has_its_line_and_its_cause() {
    for (right, wrong, line, cause) in [
        (
            "l3Allocation: 60%",
            "l3Alocation: 60%",
            3,
            "no key 'l3Alocation'",
        ),
        ("60%", "61%", 8, "101%"),
        ("60%", "10-60%", 3, "only a class"),
        ("60%", "0xff", 8, "all masks or none"),
        ("60%", "60,5%", 3, "no share"),
        (
            "    l3Allocation: 60%\n",
            "",
            2,
            "'exclusive' lacks l3Allocation",
        ),
        ("{all: 40%}", "{any: 40%}", 8, "'any'"),
        (
            "{all: 40%}",
            "{all: 40%, 0: 9%, 0-1: 8%}",
            8,
            "id 0 is given twice",
        ),
        (
            "{all: 40%}",
            "{all: {unified: 40%, code: 9%}}",
            8,
            "come together",
        ),
        ("[50%, 8000MBps]", "[8000MBps]", 9, "needs a percentage"),
        ("[50%, 8000MBps]", "50%", 9, "must be a list"),
        ("0x6", "0x5", 12, "gaps"),
        ("0x6", "0x0", 12, "too narrow"),
        ("0x6", "0x1f", 12, "does not fit"),
        ("0x6", "9MiB", 12, "has only 8 MiB"),
        ("0x6", "0%", 12, "more than 0"),
        ("b: {l3", "b: {l2", 11, "only if its partition does"),
        (" c:", " a:", 12, "/a is on line 6 already"),
        (" c:", " b:", 12, "'b' is given twice"),
        (" c:", " info:", 12, "for itself"),
        (" c:", " x/y:", 12, "name of a directory"),
        (" c: {", " c: {cpus: 9, ", 12, "online CPUs are 0-7"),
        (
            " c: {",
            " c: {cgroups: [\"/a\\ncgroup:/b\"], ",
            12,
            "not the path of a cgroup",
        ),
        (
            " c: {",
            " c: {monitors: {m: {cpus: 1}}, ",
            12,
            "only have CPUs of /c",
        ),
        (
            "{l3Allocation:",
            "{cpus: 1, l3Allocation:",
            12,
            "CPU 1 is on line 11",
        ),
        (
            "{l3Allocation:",
            "{cgroups: /a, l3Allocation:",
            12,
            "/a is on line 11",
        ),
        ("      a:", "\ta:", 6, "tabs; use spaces"),
        ("partitions:", "```yaml\npartitions:", 1, "lines of ```"),
        (": 60%", ":\u{a0}60%", 3, "no-break space"),
        ("      a:", "\u{a0}\u{a0}    a: {cpus: 1}", 6, "U+00A0"),
        (
            "l3Allocation: 60%",
            "l3schema: 60%",
            3,
            "write l3Allocation",
        ),
        (
            "mbAllocation: [40",
            "mbschema: [40",
            11,
            "write mbAllocation",
        ),
        (
            " c: {",
            " c: {mode: exclusive., ",
            12,
            "write exclusive, without the '.'",
        ),
        (
            " c: {",
            " c: {mode: locked, ",
            12,
            "write shareable or exclusive",
        ),
        (" c: {", " c: {mbSystem: 1000Mbps, ", 12, "write 1000MBps"),
        ("60%", "60", 3, "write 60%"),
        (
            "{l3Allocation:",
            "{services: x, l3Allocation:",
            12,
            "'x' is on line 11",
        ),
        ("partitions:", "mbWindow: 50ms\npartitions:", 1, "100 to"),
    ] {
        let mistake =
            read(&machine(&["L3"], INTEL), EXAMPLE.replace(right, wrong)).expect_err(wrong);
        assert!(
            mistake.line == line && mistake.why.contains(cause),
            "{wrong}: {mistake}"
        );
    }
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let machine = machine(&["L3"], INTEL);
    let clean = EXAMPLE.replace(" c:", " caf\u{e9}\u{1f600}:");
    let expected = read(&machine, &clean).unwrap();
    for mark in ["", "\u{feff}"] {
        let text = format!("{mark}{}", clean.replace('\n', "\r\n"));
        let wide = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for file in [
            text.clone().into_bytes(),
            wide(u16::to_le_bytes),
            wide(u16::to_be_bytes),
        ] {
            assert_eq!(read(&machine, file).unwrap(), expected);
        }
    }
    assert_eq!(
        Document::parse(b"partitions:\n  caf\xe9:\n")
            .unwrap_err()
            .line,
        2
    );
}

#[test]
fn a_file_cannot_be_large_or_deep() {
    let why = |file: &str| Document::parse(file.as_bytes()).unwrap_err().why;
    assert!(Document::parse("#".repeat(MAX_BYTES).as_bytes()).is_ok());
    assert!(why(&"#".repeat(MAX_BYTES + 1)).contains("longer than 1 MiB"));
    let level = |n: u32| format!("a{}: &a{} [*a{n}, *a{n}, *a{n}, *a{n}]\n", n + 1, n + 1);
    let nested: String = (0..60).map(level).collect();
    assert!(why(&format!("a0: &a0 []\n{nested}")).contains("aliases expand"));
    assert!(why(&"- ".repeat(100_000)).contains("too deeply"));
    assert!(why("a: &a [*a]").contains("its own anchor"));
}

fn random_name(random: &mut fastrand::Rng) -> Vec<u8> {
    if random.u32(..20) == 0 {
        return vec![0xff; random.usize(190..255)];
    }
    let pieces: Vec<_> =
        b"a|no|null|~|010|<<|: | #|\"|'|\\|\\101|\x1b|\t|\xc3\xa9|\xc2\x85|\xff|*|,|]"
            .split(|&it| it == b'|')
            .collect();
    (0..random.usize(1..4))
        .flat_map(|_| pieces[random.usize(..pieces.len())])
        .copied()
        .collect()
}

fn random_state(machine: &Machine, random: &mut fastrand::Rng) -> State {
    let mut state = fresh();
    let others: Vec<_> = (0..3)
        .map(|_| GroupPath::control(random_name(random)))
        .collect();
    for (cpu, path) in (0..).zip([GroupPath::ROOT].into_iter().chain(others)) {
        for line in &machine.lines {
            for domain in [0, 1] {
                let value = match line.kind {
                    LineKind::Cache(ref ways) if ways.cache.sparse => random.u32(..0x1000),
                    LineKind::Cache(_) => {
                        share::run(random.u32(..2), random.u32(10..12)).unwrap().0
                    }
                    LineKind::Bandwidth(INTEL) => random.u32(8..=10) * 10,
                    LineKind::Bandwidth(scale) => {
                        [random.u32(..2048), scale.unlimited()][random.usize(..2)]
                    }
                };
                state.group(&path).values.insert((line.name, domain), value);
            }
        }
        let monitor = path.monitor(random_name(random));
        if !path.is_root() {
            state.give_cpus(&path, [cpu, cpu + 4].into()).unwrap();
        }
        state.give_cpus(&monitor, [cpu].into()).unwrap();
        state.bind(
            Cgroup::parse(&[&random_name(random)[..], b"x"].concat()).unwrap(),
            &monitor,
        );
    }
    state
}

#[test]
fn what_is_saved_reads_back() {
    let mut random = fastrand::Rng::with_seed(1);
    for caches in [&["L3"][..], &["L3CODE", "L3DATA", "L2"]] {
        for scale in [INTEL, AMD, Scale::Mbps] {
            let machine = machine(caches, scale);
            for _ in 0..100 {
                let state = random_state(&machine, &mut random);
                let file = saved(&machine, &state);
                let mut again = read(&machine, &file).expect(&file);
                again
                    .groups
                    .values_mut()
                    .for_each(|it| it.owner = Default::default());
                assert_eq!(again, state, "{file}");
            }
        }
    }
}

#[test]
fn a_rate_is_saved_as_it_was_typed() {
    let on_both = ["2GB/s", "1.5GB/s", "250MB/s", "20GB/s"];
    let in_mbps = ["2000MBps", "2GiB/s", "1.5GiB/s", "100MB/s", "unlimited"];
    for (scale, rates) in [
        (AMD, &on_both[..]),
        (Scale::Mbps, &on_both),
        (Scale::Mbps, &in_mbps),
    ] {
        let machine = machine(&["L3"], scale);
        for rate in rates {
            let file = saved(
                &machine,
                &read(&machine, limited("", "100%", rate)).unwrap(),
            );
            assert!(
                file.contains(&format!("mbAllocation: [{rate}]")),
                "{rate}: {file}"
            );
            assert!(!file.contains("4294967295"), "{file}");
        }
    }
}

#[test]
fn amds_settings_are_saved_and_written_in_an_order_that_keeps_them() {
    let machine = machine(&["L3"], AMD);
    let mut start = fresh();
    start.settings = MountSettings {
        window: None,
        io_alloc: Some(IoAlloc::default()),
        assignment: Some(Assignment::Explicit { on_mkdir: true }),
        transactions: [0x7f, 0x15].map(|mask| [(0, mask), (1, mask)].into()),
    };
    let from_start =
        |file: &str| resolve(&Document::parse(file.as_bytes())?, &machine, &start, false);
    let file =
        "ioAlloc: {1: 0xf}\nmbmAssignMode: default\nmbmEventConfig: {mbm_local_bytes: {0: 0x1}}";
    let wanted = from_start(file).unwrap();
    assert_eq!(
        from_start(&saved(&machine, &wanted)).unwrap().settings,
        wanted.settings
    );
    let writes = start.settings.writes_to(&wanted.settings).into_iter();
    let writes = writes.map(|it| format!("{} {}", it.file, String::from_utf8_lossy(&it.command)));
    let expected = [
        "info/L3/io_alloc 1",
        "info/L3/io_alloc_cbm 0=0xfff;1=0xf",
        "info/L3_MON/mbm_assign_mode default",
        "info/L3_MON/mbm_total_bytes_config 0=0x7f;1=0x7f",
        "info/L3_MON/mbm_local_bytes_config 0=0x1;1=0x15",
    ];
    assert_eq!(Vec::from_iter(writes), expected);

    for (file, cause) in [
        ("ioAlloc: 0x1000", "fff"),
        ("ioAlloc: true", "the devices' mask"),
        ("mbmEventConfig: {mbm_total_bytes: 0x80}", "bits of 0x7f"),
        (
            "mbmEventConfig: {mbm_total_bytes: {0: 0x1}}",
            "the same in every domain",
        ),
        (
            "{mbmAssignMode: default, mbmAssignOnMkdir: false}",
            "needs `mbmAssignMode",
        ),
    ] {
        let mistake = from_start(file).unwrap_err();
        assert!(mistake.why.contains(cause), "{file}: {mistake}");
    }
}

#[test]
fn a_driver_without_amds_settings_refuses_only_the_fence_for_devices() {
    let machine = machine(&["L3"], AMD);
    assert_eq!(
        warnings(&machine, "{ioAlloc: false, mbmAssignMode: default}"),
        ""
    );
    for file in [
        "mbmAssignMode: mbm_event",
        "mbmAssignOnMkdir: false",
        "mbmEventConfig: {mbm_total_bytes: 0x1}",
    ] {
        assert!(warnings(&machine, file).contains("has no effect"), "{file}");
    }
    let mistake = read(&machine, "ioAlloc: 0xf").unwrap_err();
    assert!(mistake.why.contains("has no io_alloc"), "{mistake}");
}

/// Returns the processor time that this thread has used, in nanoseconds.
fn thread_time() -> u64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is a valid place for the result.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    assert_eq!(status, 0);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// The benchmark has the exact figures. This only tells linear growth, 16 times, from quadratic, 256.
#[test]
fn the_cost_of_a_file_grows_with_its_size_and_no_faster() {
    let machine = machine(&["L3"], INTEL);
    let cost = |count: u32| {
        let mut present = fresh();
        let (mut lists, mut classes) = (String::new(), String::new());
        for number in 0..count {
            present.group(&GroupPath::control(format!("old{number}").into()));
            lists += &format!("{}: [50%], ", number + 2);
            classes += &format!("c{number}: {{cgroups: /{number}}}, ");
        }
        let file =
            format!("partitions: {{p: {{mbAllocation: {{{lists}}}, classes: {{{classes}}}}}}}");
        let start = thread_time();
        let wanted = resolve(
            &Document::parse(file.as_bytes()).unwrap(),
            &machine,
            &present,
            true,
        );
        assert_eq!(wanted.unwrap().groups.len(), count as usize + 1);
        thread_time() - start
    };
    let small = cost(250).max(cost(250));
    let large = cost(4000).min(cost(4000));
    assert!(large < 64 * small, "{small} ns, and then {large} ns");
}
