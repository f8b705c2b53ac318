// SPDX-License-Identifier: GPL-2.0

//! Text as people type it and editors save it. Each variant must either act like the clean text, or
//! be refused with a message that names the fault.

use crate::support::mount::{Mount, ROOT};
use crate::support::CpuFile::{List, Mask};
use crate::support::{assert_refused, targets};
use resctrl_model::allocation::mode::Mode;
use resctrl_model::membership::pids::Target::Thread;
use resctrl_model::refusal::Errno::{EINVAL, ENAMETOOLONG};
use resctrl_model::refusal::Outcome;
use resctrl_model::text::quoting::{Escaped, Excerpt};
use resctrl_model::text::{self, decode};

/// Returns `clean`, which ends in a newline, in the forms that every file must take.
fn saved_forms(clean: &str) -> [String; 9] {
    [
        clean.into(),
        clean.trim_end().into(),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', " \t\n\n"),
        clean.replace('\n', "\u{a0}\n"),
        format!("\n  {clean}"),
        format!("\u{feff}{clean}"),
        format!("{clean}\0left in the buffer"),
    ]
}

fn schemata(bytes: impl AsRef<[u8]>) -> Outcome<String> {
    let mut mount = Mount::new("icelake", "");
    mount.write(ROOT, bytes)?;
    Ok(mount.schemata(ROOT))
}

fn mode(text: &str) -> Outcome<Mode> {
    Mode::parse(decode(text.as_bytes())?)
}

#[test]
fn schemata_as_typed() {
    const CLEAN: &str = "MB:0=50;1=100\nL3:0=f;1=f0\n";
    let typed = [
        "l3:0=f;1=f0\nmb:0=50",
        "L3 : 0 = f ; 1 = f0 ;\n\n\tMB:\t0=50;",
        "L3:1=0XF0;00=0x00f\nMb:0=+50",
    ];
    for text in saved_forms(CLEAN)
        .into_iter()
        .chain(typed.map(String::from))
    {
        assert_eq!(schemata(&text).as_deref(), Ok(CLEAN), "{text:?}");
    }
}

#[test]
fn cpu_masks_as_typed() {
    let typed = [
        "0x4",
        "0X04",
        "00000000,00000004",
        "0x0,0x4",
        "0000000000000004",
    ];
    for text in saved_forms("4\n")
        .into_iter()
        .chain(typed.map(String::from))
    {
        assert_eq!(Mask.parse(4, &text), Ok(vec![2]), "{text:?}");
    }
    assert_eq!(Mask.parse(64, "0x100000001"), Ok(vec![0, 32]));
}

#[test]
fn cpu_lists_as_typed() {
    for text in saved_forms("0-1, 3\n5\n") {
        assert_eq!(List.parse(8, &text), Ok(vec![0, 1, 3, 5]), "{text:?}");
    }
}

#[test]
fn modes_as_typed() {
    for (word, expected) in [
        ("shareable\n", Mode::Shareable),
        ("EXCLUSIVE\n", Mode::Exclusive),
        ("Pseudo-LockSetup\n", Mode::LockSetup),
        ("pseudo-locked\n", Mode::Locked),
    ] {
        for text in saved_forms(word) {
            assert_eq!(mode(&text), Ok(expected), "{text:?}");
        }
    }
    for text in ["", "exclusiv", "exclusive shareable"] {
        assert_refused(mode(text), EINVAL, "use shareable, exclusive");
    }
}

#[test]
fn tasks_as_typed() {
    let typed = ["12 345", "  12\t345", "12,\n345,\n"];
    for text in saved_forms("12\n345\n")
        .into_iter()
        .chain(typed.map(String::from))
    {
        assert_eq!(
            targets(&text),
            Ok(vec![Thread(12), Thread(345)]),
            "{text:?}"
        );
    }
}

#[test]
fn switches_as_the_kernel_takes_them() {
    for (words, expected) in [
        (["1", "y", "ON", "true"], true),
        (["0", "N", "off", "false"], false),
    ] {
        assert_eq!(
            words.map(|word| text::switch(word.as_bytes())),
            [Ok(expected); 4]
        );
    }
    for word in ["", "2", "o"] {
        assert_refused(text::switch(word.as_bytes()), EINVAL, "0 or 1");
    }
}

/// Checks that text is refused in the encoding of `encode`, with and without a byte-order mark.
fn assert_wide_text_is_refused<const N: usize>(encode: fn(char) -> [u8; N]) {
    for text in ["1\n", "123", "\u{feff}1", "\u{feff}L3:0=f\r\n"] {
        let bytes = Vec::from_iter(text.chars().flat_map(encode));
        assert_refused(decode(&bytes), EINVAL, "UTF-16");
    }
}

#[test]
fn utf_16_is_refused_by_name() {
    assert_wide_text_is_refused(|it| (it as u16).to_le_bytes());
    assert_wide_text_is_refused(|it| (it as u16).to_be_bytes());
}

#[test]
fn utf_32_is_refused_by_name() {
    assert_wide_text_is_refused(|it| u32::from(it).to_le_bytes());
    assert_wide_text_is_refused(|it| u32::from(it).to_be_bytes());
}

#[test]
fn a_decimal_comma_is_refused_by_name() {
    for value in ["50,5", "50.0", "1,000", "1'000", "1_000"] {
        assert_refused(schemata(format!("MB:0={value}")), EINVAL, "decimal comma");
    }
}

#[test]
fn a_unit_is_refused_by_name() {
    for value in ["50%", "50M", "50MBps", "50 MB/s", "2GiB", "50 %"] {
        assert_refused(schemata(format!("MB:0={value}")), EINVAL, "has a unit");
    }
}

#[test]
fn other_numbers_are_refused_with_their_cause() {
    assert_refused(schemata("MB:0=-50"), EINVAL, "negative");
    assert_refused(schemata("MB:0=\u{ff15}\u{ff10}"), EINVAL, "not ASCII");
    assert_refused(schemata("L3:0=ffg"), EINVAL, "not a hexadecimal number");
    assert_refused(schemata("MB:0=0x1e"), EINVAL, "not a decimal number");
}

#[test]
fn a_name_is_at_most_255_bytes_on_one_line() {
    assert_eq!(text::check_name(&[0xff; 255]), Ok(()));
    assert_refused(text::check_name(&[b'a'; 256]), ENAMETOOLONG, "255");
    assert_refused(text::check_name(b"a\nb"), EINVAL, "newline");
}

#[test]
fn names_and_excerpts_stay_text() {
    assert_eq!(Escaped(b"a b\\\x1b\xff").to_string(), r"a\040b\134\033\377");
    assert_eq!(Excerpt::from(&b"\x1b[2J\n"[..]).to_string(), r"'\x1b[2J\n'");
    for length in [48, 256, 65536] {
        let excerpt = Excerpt::from(&vec![b'a'; length][..]);
        assert_eq!(excerpt.to_string(), format!("'{}...'", "a".repeat(47)));
    }
}

#[test]
fn debris_from_spreadsheets_and_terminals_is_quoted() {
    for (text, cause) in [
        ("L3:0=f\t1=f", r"missing ';' in '0=f\t1=f'"),
        ("\"L3:0=f\";\"1=f\"", "unknown resource"),
        ("sep=;\nL3:0=f", "missing ':' in 'sep=;'"),
        ("L3:0=f;\x1b[32m1=f", r"'\x1b[32m1'"),
    ] {
        assert_refused(schemata(text), EINVAL, cause);
    }
}
