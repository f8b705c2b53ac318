// SPDX-License-Identifier: GPL-2.0

//! Percentages and sizes as masks.

use resctrl_model::allocation::share::Share;
use resctrl_model::hardware::CacheProperties;
use resctrl_model::ids::Cbm;

const MIB: u32 = 1 << 20;

fn mask(share: &str, whole: u32, min_bits: u32) -> Option<u32> {
    let cache = CacheProperties {
        bits: 32,
        min_bits,
        shareable: Cbm(0),
        sparse: false,
        cdp: false,
        io_alloc: false,
    };
    let share = Share::parse(share.as_bytes()).expect(share);
    share.mask(&cache, Cbm(whole), 2 * MIB).map(|mask| mask.0)
}

#[test]
fn percentages() {
    for (share, whole, expected) in [
        ("60%", 0xfff, 0xff),
        ("30%", 0xfff, 0xf),
        ("25%", 0xfff, 0x7),
        ("50-60%", 0xfff, 0xe0),
        ("0-1%", 0xfff, 0x1),
        ("50%", 0xf00, 0x300),
        ("30%", 0xf00, 0x300),
        ("100%", u32::MAX, u32::MAX),
    ] {
        assert_eq!(mask(share, whole, 1), Some(expected), "{share}");
    }
}

#[test]
fn a_size_takes_the_fewest_bits_that_hold_it() {
    for (share, expected) in [
        ("1B", 0x10),
        ("2MiB", 0x10),
        ("2049 kib", 0x30),
        ("4.5M", 0x70),
        ("16MB", 0xff0),
    ] {
        assert_eq!(mask(share, 0xff0, 1), Some(expected), "{share}");
    }
}

#[test]
fn a_narrow_mask_grows_downwards_and_then_upwards() {
    assert_eq!(mask("100-100%", 0xff0, 2), Some(0xc00));
    assert_eq!(mask("20-20%", 0xff0, 3), Some(0x70));
}

#[test]
fn nothing_and_too_much_have_no_mask() {
    for share in ["0%", "0-0%", "0MiB", "17MiB", "4000000GiB"] {
        assert_eq!(mask(share, 0xff0, 1), None, "{share}");
    }
    assert_eq!(mask("100%", 0x10, 2), None);
    assert_eq!(mask("100%", 0, 0), None);
}

#[test]
fn other_text_is_no_share() {
    let huge = "99999999999999999999MiB";
    for text in [
        "", "%", "8", "MiB", "101%", "60-50%", "1,5MiB", "1.2.3M", "-1M", "0xf0", huge,
    ] {
        assert_eq!(Share::parse(text.as_bytes()), None, "{text}");
    }
}
