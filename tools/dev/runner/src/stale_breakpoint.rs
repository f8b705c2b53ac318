// SPDX-License-Identifier: GPL-2.0

//! The one oops that is QEMU's fault, and that earns a second try.
//!
//! The kernel patches its own code behind a temporary `int3`. QEMU drops its translations of a byte
//! just before it stores to it, so another CPU's thread can translate the `int3` once more, and
//! keep running that after the patch is complete.

use anyhow::Result;
pub use resctrl_testkit::vm::StaleBreakpoint;
use std::fmt;

/// Tells whether `complaint` begins with a breakpoint in the kernel image that memory does not hold.
pub fn matches(complaint: &str) -> bool {
    let field = |name| complaint.lines().find_map(|line| line.strip_prefix(name));
    // A symbol of a module has the module's name after it, and code without a symbol no offset.
    let in_image = field("RIP: 0010:").is_some_and(|at| at.contains('+') && !at.contains('['));
    // The marked byte is the one after the trap.
    let trapped_byte = field("Code: ")
        .and_then(|code| code.split_once(" <"))
        .and_then(|(before, _)| before.rsplit(' ').next());
    complaint.starts_with("Oops: int3: ") && in_image && trapped_byte.is_some_and(|it| it != "cc")
}

/// Tells whether `result` is that oops and, if so, says that `what` gets a second try.
pub fn earns_retry<T>(result: &Result<T>, what: &dyn fmt::Display) -> bool {
    let stale = result.as_ref().is_err_and(|it| it.is::<StaleBreakpoint>());
    if stale {
        eprintln!("vm: {StaleBreakpoint}; trying {what} once more");
    }
    stale
}

#[cfg(test)]
mod tests {
    use super::*;
    use anyhow::{anyhow, Context};

    const OOPS: &str = "Oops: int3: 0000 [#1] SMP NOPTI\n\
                        CPU: 1 UID: 0 PID: 0 Comm: swapper/1 Tainted: G OE\n\
                        RIP: 0010:__switch_to+0x2f5/0x450\n\
                        Code: 41 8b 4f 20 66 <90> f7 c1 cc cc\n\
                        Modules linked in: resctrl_rs(OE) 9p\n\
                        RIP: 0010:__switch_to+0x2f5/0x450";

    #[test]
    fn a_breakpoint_that_memory_lacks_matches() {
        assert!(matches(OOPS));
    }

    #[test]
    fn no_other_oops_does() {
        for (from, to) in [
            ("66 <90>", "cc <90>"),
            ("Code: 41 8b 4f 20 66 <90>", "Code: Unable to access"),
            ("0x450\nCode", "0x450 [resctrl_rs]\nCode"),
            ("__switch_to+0x2f5/0x450\nCode", "0xffffffffc0001234\nCode"),
            ("int3", "invalid opcode"),
            ("Oops", "WARNING: at f+0x1/0x2\nOops"),
        ] {
            assert!(!matches(&OOPS.replace(from, to)), "{to}");
        }
    }

    #[test]
    fn only_a_marked_error_earns_a_retry() {
        let marked = anyhow!("the kernel complained").context(StaleBreakpoint);
        assert!(earns_retry(&Err::<(), _>(marked).context("booting"), &""));
        assert!(!earns_retry(&Err::<(), _>(anyhow!(OOPS)), &""));
        assert!(!earns_retry(&Ok(()), &""));
    }
}
