//! The most products that a core can form in a second, against which the benchmarks measure the kernels.

use super::dispatch::{Level, Set};

/// The number of products in one run of [`multiply`].
pub const PRODUCTS: u64 = 3 << 22;

/// Forms [`PRODUCTS`] products of a share and a narrow weight, with the multiplications that the tile of `level`
/// needs for them and nothing else. It returns whether the level has such a loop.
pub fn multiply(level: Level) -> bool {
    match level.set() {
        Set::Portable => return false,
        // SAFETY: a level exists only where the processor has its features.
        #[cfg(target_arch = "x86_64")]
        Set::Avx2 => unsafe { x86::avx2() },
        #[cfg(target_arch = "x86_64")]
        Set::Avx512 if level.has_ifma() => unsafe { x86::ifma() },
        #[cfg(target_arch = "x86_64")]
        Set::Avx512 => unsafe { x86::avx512() },
    }
    true
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    /// Defines a function that repeats the `instructions`, which form eight products, for twelve target registers `\r`.
    macro_rules! peak {
        ($name:ident, $features:literal, $($instruction:literal),+) => {
            #[target_feature(enable = $features)]
            pub(super) fn $name() {
                // SAFETY: the function has the features, and the loop changes only registers that a call may change.
                unsafe {
                    std::arch::asm!(
                        "2:",
                        ".irp r, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11",
                        $($instruction,)+
                        ".endr",
                        "dec rax",
                        "jnz 2b",
                        "vzeroupper",
                        inout("rax") super::PRODUCTS / (12 * 8) => _,
                        clobber_abi("sysv64"),
                        options(nomem, nostack),
                    );
                }
            }
        };
    }

    peak!(avx2, "avx2", r"vpmuldq ymm\r, ymm14, ymm15", r"vpmuldq ymm\r, ymm13, ymm15", r"vpmulld ymm\r, ymm14, ymm15");
    peak!(avx512, "avx512f,avx512dq", r"vpmullq zmm\r, zmm14, zmm15");
    peak!(ifma, "avx512f,avx512ifma", r"vpmadd52luq zmm\r, zmm14, zmm15");
}
