// SPDX-License-Identifier: GPL-2.0

//! Recognises the few x86-64 instructions that concern the model.

/// An instruction that the plugin answers or watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Cpuid,
    Rdmsr,
    Wrmsr,
    Rdpmc,
    /// RDTSC or RDTSCP.
    Rdtsc,
    /// WBINVD or INVD.
    FlushAll,
    /// CLFLUSH or CLFLUSHOPT.
    FlushLine(Address),
    /// STI, IRET or SYSRET: an instruction that can turn interrupts back on.
    EnableInterrupts,
    /// The hint in a loop that waits for another CPU.
    Pause,
}

/// A memory operand. Registers are numbered as instructions encode them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    base: Base,
    /// A register, and how far to shift it left.
    index: Option<(u8, u8)>,
    displacement: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Base {
    None,
    Register(u8),
    NextInstruction,
}

impl Address {
    /// The virtual address, given the next instruction's address and a way to read registers.
    pub fn resolve(&self, next_instruction: u64, register: impl Fn(u8) -> u64) -> u64 {
        let base = match self.base {
            Base::None => 0,
            Base::Register(number) => register(number),
            Base::NextInstruction => next_instruction,
        };
        let index = (self.index).map_or(0, |(number, shift)| register(number) << shift);
        base.wrapping_add(index)
            .wrapping_add_signed(self.displacement.into())
    }

    /// Decodes a ModRM byte that names memory, and what follows it.
    fn decode(rex: u8, modrm: u8, rest: &[u8]) -> Option<Self> {
        let (mode, rm) = (modrm >> 6, modrm & 7);
        let base_register = |low| Base::Register(low | ((rex & 1) << 3));
        let (base, index, rest) = match (mode, rm) {
            (_, 4) => {
                let (&sib, rest) = rest.split_first()?;
                let index = ((sib >> 3) & 7) | ((rex & 2) << 2);
                let base = match (mode, sib & 7) {
                    (0, 5) => Base::None,
                    (_, low) => base_register(low),
                };
                (base, (index != 4).then_some((index, sib >> 6)), rest)
            }
            (0, 5) => (Base::NextInstruction, None, rest),
            _ => (base_register(rm), None, rest),
        };
        let displacement = match *rest {
            [] => 0,
            [byte] => (byte as i8).into(),
            _ => i32::from_le_bytes(rest.try_into().ok()?),
        };
        Some(Self {
            base,
            index,
            displacement,
        })
    }
}

impl Instruction {
    /// Decodes the bytes of exactly one instruction.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        // The kernel pads patched instructions with segment prefixes that mean nothing.
        let prefixes = (bytes.iter()).take_while(|byte| matches!(byte, 0x2e | 0x3e | 0x66));
        let (rex, opcode) = match &bytes[prefixes.count()..] {
            [rex @ 0x40..=0x4f, opcode @ ..] => (*rex, opcode),
            opcode => (0, opcode),
        };
        Some(match *opcode {
            [0x0f, 0xa2] => Self::Cpuid,
            [0x0f, 0x32] => Self::Rdmsr,
            [0x0f, 0x30] => Self::Wrmsr,
            [0x0f, 0x33] => Self::Rdpmc,
            [0x0f, 0x31] | [0x0f, 0x01, 0xf9] => Self::Rdtsc,
            [0x0f, 0x08 | 0x09] => Self::FlushAll,
            [0xfb] | [0xcf] | [0x0f, 0x07] => Self::EnableInterrupts,
            [0xf3, 0x90] => Self::Pause,
            [0x0f, 0xae, modrm, ref rest @ ..] if (modrm >> 3) & 7 == 7 && modrm >> 6 != 3 => {
                Self::FlushLine(Address::decode(rex, modrm, rest)?)
            }
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The address that `bytes` flush when register `n` holds `0x1000 * (n + 1)`.
    fn flushed(bytes: &[u8]) -> Option<u64> {
        let Instruction::FlushLine(address) = Instruction::decode(bytes)? else {
            return None;
        };
        Some(address.resolve(0x50_0000, |n| 0x1000 * (u64::from(n) + 1)))
    }

    #[test]
    fn padding_does_not_hide_an_instruction() {
        for bytes in [&[0x0f, 0x30][..], &[0x3e, 0x0f, 0x30]] {
            assert_eq!(Instruction::decode(bytes), Some(Instruction::Wrmsr));
        }
    }

    #[test]
    fn clflush_operands_resolve() {
        assert_eq!(flushed(&[0x0f, 0xae, 0x38]), Some(0x1000)); // (%rax)
        assert_eq!(flushed(&[0x66, 0x41, 0x0f, 0xae, 0x38]), Some(0x9000)); // (%r8)
        assert_eq!(flushed(&[0x0f, 0xae, 0x7f, 0xc0]), Some(0x7fc0)); // -64(%rdi)
        assert_eq!(flushed(&[0x0f, 0xae, 0x3c, 0x24]), Some(0x5000)); // (%rsp)
        assert_eq!(flushed(&[0x42, 0x0f, 0xae, 0x3c, 0x60]), Some(0x1b000)); // (%rax,%r12,2)
        assert_eq!(flushed(&[0x0f, 0xae, 0x3d, 8, 0, 0, 0]), Some(0x50_0008)); // 8(%rip)
        assert_eq!(flushed(&[0x0f, 0xae, 0xf8]), None); // sfence
    }
}
