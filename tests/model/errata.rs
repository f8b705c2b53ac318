// SPDX-License-Identifier: GPL-2.0

//! Errata SKX99 and BDF102.

use crate::support::processor::{
    Processor,
    Register::{Ebx, Ecx},
};
use resctrl_model::hardware::errata::withheld;
use resctrl_model::hardware::features::{Feature, Overrides};
use resctrl_model::ids::Rmid;
use resctrl_model::monitoring::counter::Monitoring;

/// Intel's table: cores, the RMID threshold and the factor.
const TABLE: [(u16, u16, f64); 28] = [
    (1, 0, 1.000000),
    (2, 0, 1.000000),
    (3, 15, 0.969650),
    (4, 0, 1.000000),
    (5, 31, 1.066667),
    (6, 31, 0.969650),
    (7, 47, 1.142857),
    (8, 0, 1.000000),
    (9, 63, 1.185115),
    (10, 63, 1.066553),
    (11, 79, 1.454545),
    (12, 0, 1.000000),
    (13, 95, 1.230769),
    (14, 95, 1.142857),
    (15, 95, 1.066667),
    (16, 0, 1.000000),
    (17, 127, 1.254863),
    (18, 127, 1.185255),
    (19, 0, 1.000000),
    (20, 127, 1.066667),
    (21, 0, 1.000000),
    (22, 159, 1.454334),
    (23, 0, 1.000000),
    (24, 127, 0.969744),
    (25, 191, 1.280246),
    (26, 191, 1.230921),
    (27, 0, 1.000000),
    (28, 191, 1.143118),
];

fn with_cores(name: &str, cores: u16) -> Monitoring {
    Processor::new(name)
        .with((0xf, 1), Ecx, u32::from(cores) * 8 - 1)
        .monitoring()
}

/// Checks `bytes` of traffic for each RMID of each row, to the six decimals of the table.
fn check_table(bytes: u64) {
    for (name, (cores, threshold, factor)) in TABLE
        .into_iter()
        .flat_map(|row| [("broadwell", row), ("skylake", row)])
    {
        let monitoring = with_cores(name, cores);
        let scale = u64::from(monitoring.scale);
        let units = bytes / scale;
        for rmid in 0..cores * 8 {
            let reported = monitoring.traffic(Rmid(rmid), units);
            if rmid <= threshold || factor == 1.0 {
                assert_eq!(reported, units * scale, "{cores} cores, RMID {rmid}");
            } else {
                let ratio = reported as f64 / (units * scale) as f64;
                assert!(
                    (ratio - factor).abs() < 1e-6,
                    "{cores} cores, RMID {rmid}: {ratio}"
                );
            }
        }
    }
}

#[test]
fn every_row_corrects_the_rmids_above_its_threshold() {
    check_table(1 << 40);
}

#[test]
fn three_years_at_100_gb_per_second_do_not_overflow() {
    check_table(3 * 365 * 86400 * 100_000_000_000);
}

#[test]
fn sizes_and_models_outside_the_table_are_not_corrected() {
    for (name, cores) in [
        ("skylake", 29),
        ("haswell", 18),
        ("icelake", 28),
        ("rome", 28),
    ] {
        assert_eq!(with_cores(name, cores).correction, None, "{name}");
    }
}

#[test]
fn five_cores_have_a_threshold_of_31() {
    let monitoring = with_cores("broadwell", 5);
    assert_eq!(monitoring.traffic(Rmid(31), 1500), 1500 * 73728);
    assert_eq!(monitoring.traffic(Rmid(32), 1501), 1601 * 73728);
}

#[test]
fn a_feature_is_withheld_if_the_processor_has_it_and_the_user_is_silent() {
    let names = |processor: &Processor, rdt: &str| {
        let features = withheld(processor, Overrides::parse(rdt.as_bytes()).unwrap());
        features.map(Feature::name).collect::<Vec<_>>().join(",")
    };
    let skylake = Processor::new("skylake");
    assert_eq!(names(&skylake, ""), "l3cat,cmt,mbmtotal,mbmlocal");
    assert_eq!(names(&skylake, "cmt,!mbmlocal"), "l3cat,mbmtotal");
    assert_eq!(names(&Processor::new("icelake"), ""), "");
    let hidden = Processor::new("cascadelake").with((0x10, 0), Ebx, 0);
    assert_eq!(names(&hidden, ""), "");
}
