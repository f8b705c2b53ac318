// SPDX-License-Identifier: GPL-2.0

//! Scopes, faults and counts of register accesses.

use crate::*;

#[test]
fn a_write_is_seen_by_the_cpus_that_share_the_register() {
    for (name, msr, value, sharers) in [
        ("sapphirerapids", PQR_ASSOC, 1, 1),
        ("sapphirerapids", 0x1a4, 1, 2),
        ("sapphirerapids", L2_MASK, 1, 4),
        ("sapphirerapids", L3_MASK, 1, 8),
        ("sapphirerapids", DELAY, 10, 8),
        ("sapphirerapids", L3_CDP, 1, 8),
        ("sapphirerapids", QM_EVTSEL, 1, 8),
        ("rome", QM_EVTSEL, 1, 8),
        ("genoa", QM_EVTSEL, 1, 1),
        ("genoa", L3_CDP, 1, 1),
        ("genoa", CEILING, 16, 8),
    ] {
        let mut machine = Machine::with(name, "cores=4,threads=2,l2cores=2", "");
        machine.write(msr, value);
        for cpu in 0..16 {
            let seen = machine.on(cpu).read(msr) == value;
            assert_eq!(seen, cpu < sharers, "{name}, MSR {msr:#x}, CPU {cpu}");
        }
    }
}

#[test]
fn an_illegal_write_is_a_bug_and_changes_nothing() {
    for (name, msr, value, why) in [
        ("icelake", L3_MASK, 0x1000, "reserved bits"),
        ("icelake", L3_MASK, 0x101, "not contiguous"),
        ("icelake", L3_MASK, 0, "too few bits"),
        ("haswell", L3_MASK, 1, "too few bits"),
        ("haswell", L3_MASK + 4, 3, "no such register"),
        ("icelake", L3_MASK + 15, 1, "no such register"),
        ("icelake", L3_CDP, 0, "no such register"),
        ("skylake", DELAY + 8, 0, "no such register"),
        ("no-rdt", PQR_ASSOC, 0, "no such register"),
        ("broadwell", L3_CDP, 2, "reserved bits"),
        ("icelake", DELAY, 91, "out of range"),
        ("genoa", CEILING, 4096, "out of range"),
        ("icelake", PQR_ASSOC, 15 << 32, "CLOSID"),
        ("icelake", PQR_ASSOC, 288, "RMID"),
        ("monitoring-only", PQR_ASSOC, 1 << 32, "CLOSID"),
        ("allocation-only", PQR_ASSOC, 1, "RMID"),
        ("icelake", QM_EVTSEL, 1 << 31, "reserved bits"),
        ("turin", QM_EVTSEL, 1 << 31, "reserved bits"),
        ("turin", 0xc000_03fd, 0, "ABMC_En is clear"),
        ("icelake", QM_CTR, 0, "read-only"),
        ("apollolake", 0x1a4, 0xf, "reserved bits"),
        ("genoa", 0xc000_0400, 0x80, "not supported"),
        ("turin", 0xc000_03ff, 4, "reserved bits"),
    ] {
        let mut machine = Machine::new(name);
        let before = machine.command("dump") + &machine.command("cpus");
        let result = machine.try_write(msr, value);
        let explained = matches!(&result, Err(Refusal::Bug(text)) if text.contains(why));
        assert!(explained, "{name}, MSR {msr:#x}: {result:?}");
        assert_eq!(machine.command("dump") + &machine.command("cpus"), before);
    }
}

#[test]
fn cdp_moves_amds_ceilings_to_the_even_registers() {
    let mut machine = Machine::with("genoa", "sockets=1,cores=1", "");
    machine.write(L3_CDP, 1);
    machine.write(CEILING + 1, 16);
    machine.write(CEILING + 2, 8);
    machine.command("traffic closid=1 rmid=1 mbps=4000");
    machine.guest.now_ns = 1_000_000_000;
    assert_eq!(machine.truth(1).total, 1_000_000_000);
}

#[test]
fn cdp_changes_only_in_the_state_that_the_manuals_ask_for() {
    for (name, switch, msr, value, why) in [
        ("broadwell", L3_CDP, L3_MASK + 9, 0xf, "mask"),
        ("sapphirerapids", L3_CDP + 1, L2_MASK, 0xf, "mask"),
        ("genoa", L3_CDP, CEILING + 3, 8, "limit"),
        ("genoa", L3_CDP, PQR_ASSOC, 8 << 32, "upper half"),
    ] {
        let mut machine = Machine::new(name);
        machine.write(msr, value);
        machine.write(switch, 0);
        let result = machine.try_write(switch, 1);
        let explained = matches!(&result, Err(Refusal::Bug(text)) if text.contains(why));
        assert!(explained, "{name}, MSR {msr:#x}: {result:?}");

        let mut lenient = Machine::with(name, "", "cdp-order=any");
        lenient.write(msr, value);
        lenient.write(switch, 1);
    }
}

#[test]
fn only_skylake_misreads_some_delays_and_a_mask() {
    for (msr, row, written, read) in [
        (DELAY + 1, "mba 0 1", 20, 10),
        (DELAY + 1, "mba 0 1", 30, 10),
        (DELAY + 1, "mba 0 1", 40, 40),
        (L3_MASK + 1, "l3_mask 0 1", 0x400, 0x600),
        (L3_MASK + 1, "l3_mask 0 1", 0x200, 0x200),
    ] {
        let [mut skylake, mut later] = ["skylake", "cascadelake"].map(Machine::new);
        skylake.write(msr, written);
        later.write(msr, written);
        assert_eq!([skylake.read(msr), later.read(msr)], [read, written]);
        let get = format!("get {row}");
        assert_eq!(skylake.command(&get), later.command(&get));
    }
}

#[test]
fn small_cores_have_narrower_l2_masks() {
    let mut machine = Machine::with("sapphirerapids", "", "hybrid=8");
    machine.on(1).write(L2_MASK, 0x100);
    assert!(machine.on(2).try_write(L2_MASK, 0x100).is_err());
}

#[test]
fn some_processors_take_sparse_or_empty_masks() {
    Machine::new("graniterapids").write(L3_MASK, 0x101);
    Machine::new("rome").write(L3_MASK, 0x101);
    Machine::new("rome").write(L3_MASK, 0);
}

#[test]
fn probing_faults_without_being_a_bug() {
    Machine::new("haswell").write(L3_MASK, 0xfffff);
    let mut plain = Machine::with("haswell", "", "haswell-cat=off");
    assert_eq!(plain.try_write(L3_MASK, 0xfffff), Err(Refusal::Probe));
    plain.associate(0, 1);

    let mut guest = Machine::new("hypervisor");
    assert_eq!(guest.try_read(PQR_ASSOC), Err(Refusal::Probe));
    assert_eq!(guest.try_write(PQR_ASSOC, 0), Err(Refusal::Probe));
}

#[test]
fn the_dump_names_domains_by_cache_id() {
    let mut machine = Machine::with("rome", "cores=3,l3s=3", "");
    machine.on(3).write(L3_MASK + 2, 0xf0);
    assert_eq!(machine.command("get l3_mask 4 2"), "f0\n");
    assert_eq!(machine.command("msr 3 0xc92"), "0xf0\n");
    assert!(machine.try_command("get l3_mask 3").is_err());
}

#[test]
fn counts_cover_only_the_time_between_start_and_stop() {
    let mut machine = Machine::with("icelake", "sockets=1,cores=1", "");
    machine.counter(0, TOTAL);
    machine.guest.instructions = 100;
    machine.command("start");
    for interrupts_on in [true, false, false, true, false] {
        machine.guest.interrupts_on = interrupts_on;
        machine.counter(0, TOTAL);
    }
    machine.guest.instructions = 130;
    machine.command("stop");
    machine.guest.instructions = 500;
    machine.counter(0, TOTAL);

    let counts = machine.counts();
    assert_eq!(counts.kernel_instructions(), 30);
    assert_eq!((counts.reads_of(QM_CTR), counts.msr_writes()), (5, 5));
    assert_eq!(counts.qm_burst(), 3);
    assert_eq!(machine.command("writes msr=0xc8d cpu=0"), "5\n");
}
