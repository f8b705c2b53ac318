// SPDX-License-Identifier: GPL-2.0

//! Cores that differ in their L2 allocation.

use crate::support::processor::{Processor, Register::*};
use resctrl_model::hardware::hybrid::L2Compatibility;
use resctrl_model::hardware::Resource;

#[test]
fn a_core_fits_if_it_takes_every_value_in_use() {
    let hardware = Processor::new("sapphirerapids").hardware();
    let [l2, l3] = [Resource::L2, Resource::L3].map(|it| hardware.control(it).unwrap());
    for (register, value, fit) in [
        (Eax, 15, L2Compatibility::Same),
        (Eax, 9, L2Compatibility::OtherMasks),
        (Eax, 19, L2Compatibility::OtherMasks),
        (Ecx, 0, L2Compatibility::OtherMasks),
        (Edx, 15, L2Compatibility::Same),
        (Edx, 3, L2Compatibility::FewerClasses),
    ] {
        let core = Processor::new("sapphirerapids").with((0x10, 2), register, value);
        assert_eq!(
            [
                L2Compatibility::of(&core, l2),
                L2Compatibility::of(&core, l3)
            ],
            [fit, L2Compatibility::Same]
        );
    }
}

#[test]
fn without_l2_the_rest_stays() {
    let xeon = Processor::new("sapphirerapids").hardware().without_l2();
    let resources: Vec<_> = xeon.unwrap().controls().map(|it| it.resource).collect();
    assert_eq!(resources, [Resource::L3, Resource::Mb]);
    assert_eq!(Processor::new("apollolake").hardware().without_l2(), None);
}
