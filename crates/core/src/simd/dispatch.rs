//! Compiles a kernel for each set of vector instructions, and chooses among them at run time.

use std::sync::OnceLock;

use crate::{Error, Result};

/// The environment variable that chooses a lower set than the processor's best.
const VARIABLE: &str = "KEELFLOW_SIMD";

/// A set of vector instructions. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum InstructionSet {
    /// What the compiler's target has anyway: SSE2 on x86-64, and NEON on AArch64.
    Baseline,
    Avx2,
    Avx512,
}

/// The set in use. It is never better than `InstructionSet::best`.
static CHOSEN: OnceLock<InstructionSet> = OnceLock::new();

impl InstructionSet {
    const NAMES: [(&str, Self); 3] = [("avx512", Self::Avx512), ("avx2", Self::Avx2), ("baseline", Self::Baseline)];

    /// The best set that this processor has.
    fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("fma") {
                let has_avx512 = has!("avx512f") && has!("avx512dq") && has!("avx512vl");
                return if has_avx512 { Self::Avx512 } else { Self::Avx2 };
            }
        }
        Self::Baseline
    }

    /// The set called `name`, on a processor whose best is `best`.
    fn named(name: &str, best: Self) -> Result<Self> {
        let cause = match Self::NAMES.iter().find(|(known, _)| *known == name) {
            Some(&(_, set)) if set <= best => return Ok(set),
            Some(_) => format!("this processor lacks {name}"),
            None => format!("`{name}` is not a set of vector instructions"),
        };
        let usable: Vec<_> = Self::NAMES.iter().filter(|(_, set)| *set <= best).map(|(name, _)| *name).collect();
        Err(Error::input(VARIABLE, format!("{cause}; unset the variable, or use one of: {}", usable.join(", "))))
    }

    /// Whether a multiplication and an addition can be one instruction.
    #[inline(always)]
    pub fn has_fma(self) -> bool {
        self != Self::Baseline || cfg!(any(target_feature = "fma", target_arch = "aarch64"))
    }

    /// Whether only old processors run this set, so that special cases of a kernel are not worth their build time.
    #[inline(always)]
    pub fn is_fallback(self) -> bool {
        self == Self::Baseline && cfg!(target_arch = "x86_64")
    }
}

/// Follows `KEELFLOW_SIMD`, if it is set. The choice holds for the process, and must come before the first kernel.
pub fn choose_instruction_set() -> Result<()> {
    if let Some(name) = std::env::var_os(VARIABLE).filter(|name| !name.is_empty()) {
        let set = InstructionSet::named(&name.to_string_lossy(), InstructionSet::best())?;
        CHOSEN.get_or_init(|| set);
    }
    Ok(())
}

/// Runs `kernel` with the chosen vector instructions, which it gets as a constant.
///
/// The kernel and all that it calls must be `#[inline(always)]`, or they are compiled for the baseline alone.
#[inline(always)]
pub fn dispatch<R>(kernel: impl FnOnce(InstructionSet) -> R) -> R {
    match CHOSEN.get_or_init(InstructionSet::best) {
        // SAFETY: the processor has the chosen set.
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx512 => unsafe { with_avx512(kernel) },
        // SAFETY: the processor has the chosen set.
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => unsafe { with_avx2(kernel) },
        _ => with_baseline(kernel),
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512dq,avx512vl,avx2,fma")]
#[inline(never)]
fn with_avx512<R>(kernel: impl FnOnce(InstructionSet) -> R) -> R {
    kernel(InstructionSet::Avx512)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
#[inline(never)]
fn with_avx2<R>(kernel: impl FnOnce(InstructionSet) -> R) -> R {
    kernel(InstructionSet::Avx2)
}

#[inline(never)]
fn with_baseline<R>(kernel: impl FnOnce(InstructionSet) -> R) -> R {
    kernel(InstructionSet::Baseline)
}

#[cfg(test)]
mod tests {
    use super::InstructionSet::{self, Avx2, Baseline};

    #[test]
    fn a_set_that_the_processor_lacks_is_an_input_error() {
        assert_eq!(InstructionSet::named("baseline", Avx2).ok(), Some(Baseline));
        let error = InstructionSet::named("avx512", Avx2).expect_err("AVX-512 is better than AVX2");
        assert_eq!(error.exit_status(), 2);
        assert!(error.to_string().ends_with("lacks avx512; unset the variable, or use one of: avx2, baseline"));
    }
}
