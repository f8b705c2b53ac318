// SPDX-License-Identifier: GPL-2.0

//! Mount options, and the order and padding of schemata lines.

use crate::support::assert_refused;
use crate::support::mount::{options, Mount, ROOT};
use crate::support::processor::Processor;
use resctrl_model::allocation::layout::Layout;
use resctrl_model::ids::Closid;
use resctrl_model::refusal::Errno::EINVAL;

#[test]
fn lines_have_the_order_and_padding_of_the_c_driver() {
    for (name, options, expected) in [
        ("haswell", "", "L3:0=fffff\n"),
        ("broadwell", "", "    L3:0=fffff\n"),
        ("broadwell", "cdp", "L3DATA:0=fffff\nL3CODE:0=fffff\n"),
        ("icelake", "", "MB:0=100\nL3:0=fff\n"),
        ("icelake", "mba_MBps", "MB:0=4294967295\nL3:0=fff\n"),
        (
            "icelake",
            "mba_system",
            "       MB:0=4294967295\nMB_SYSTEM:0=4294967295\n       L3:0=fff\n",
        ),
        (
            "genoa",
            "mba_MBps",
            "  SMBA:0=2048\n    MB:0=4294967295\n    L3:0=ffff\n",
        ),
        ("apollolake", "", "L2:0=ff\n"),
        (
            "sapphirerapids",
            "cdpl2",
            "    MB:0=100\nL2DATA:0=ffff\nL2CODE:0=ffff\n    L3:0=7fff\n",
        ),
        ("rome", "", "    MB:0=2048\n    L3:0=ffff\n"),
        ("turin", "", "  SMBA:0=4096\n    MB:0=4096\n    L3:0=ffff\n"),
    ] {
        let mut mount = Mount::with_domains(&Processor::new(name), options, &[0]);
        assert_eq!(mount.schemata(ROOT), expected, "{name} {options}");
    }
}

#[test]
fn the_scarcest_resource_limits_the_classes() {
    for (name, options, closids) in [
        ("broadwell", "", 16),
        ("broadwell", "cdp", 8),
        ("skylake", "", 8),
        ("skylake", "cdp", 8),
        ("icelake", "", 15),
        ("sapphirerapids", "", 8),
        ("sapphirerapids", "cdp", 7),
        ("sapphirerapids", "cdp,cdpl2", 4),
    ] {
        assert_eq!(
            Mount::new(name, options).layout.closids(),
            closids,
            "{name} {options}"
        );
    }
}

#[test]
fn monitoring_alone_has_no_lines_and_one_class() {
    let hardware = Processor::new("broadwell").detect("!l3cat").unwrap();
    let layout = Layout::new(&hardware, options(""));
    assert_eq!((layout.schemas().count(), layout.closids()), (0, 1));
}

#[test]
fn data_has_the_even_register_and_code_the_odd() {
    let mount = Mount::new("sapphirerapids", "cdp");
    let register = |name| mount.schema(name).register(Closid(3));
    assert_eq!(["L3DATA", "L3CODE", "L2", "MB"].map(register), [6, 7, 3, 3]);
}

#[test]
fn amds_limits_move_to_the_even_registers_under_cdp() {
    for (options, index, usable) in [("", 3, 16), ("cdp", 6, 8)] {
        let mount = Mount::new("genoa", options);
        for schema in ["MB", "SMBA"].map(|name| mount.schema(name)) {
            assert_eq!(schema.register(Closid(3)), index);
            assert_eq!((schema.usable_closids(), schema.closids()), (usable, 16));
        }
    }
}

#[test]
fn an_option_that_the_machine_lacks_names_its_need() {
    for (name, nodes, rdt, option, need) in [
        ("icelake", 1, "", "cdp", "cdp needs L3"),
        ("broadwell", 1, "", "cdp,cdpl2", "cdpl2 needs L2"),
        ("broadwell", 1, "", "mba_MBps", "bandwidth allocation"),
        ("broadwell", 1, "", "mba_system", "mba_system needs"),
        (
            "icelake",
            1,
            "!mbmtotal,!mbmlocal",
            "mba_MBps",
            "bandwidth monitoring",
        ),
        ("icelake", 2, "", "mba_MBps", "sub-NUMA"),
    ] {
        let hardware = Processor {
            nodes,
            ..Processor::new(name)
        }
        .detect(rdt)
        .unwrap();
        assert_refused(options(option).check(&hardware), EINVAL, need);
    }
}

#[test]
fn options_show_as_in_proc_mounts() {
    assert_eq!(options("").to_string(), "");
    assert_eq!(
        options("debug,mba_MBps,cdpl2,cdp").to_string(),
        ",cdp,cdpl2,mba_MBps,debug"
    );
    assert_eq!(options("").flag(b"mba_mbps"), None);
}
