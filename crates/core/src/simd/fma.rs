//! Sums of products, in one instruction each where the processor has it.

use super::lanes::{by_component, by_lane};
use super::{InstructionSet, Lanes};

/// Whether a kernel may fuse a multiplication and an addition. Where the processor cannot, that is a slow library call.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fma(bool);

impl Fma {
    #[inline(always)]
    pub fn of(set: InstructionSet) -> Self {
        Self(set.has_fma())
    }

    /// sum + a b
    #[inline(always)]
    pub fn add(self, sum: Lanes, a: Lanes, b: Lanes) -> Lanes {
        if self.0 { by_lane!(L => a.0[L].mul_add(b.0[L], sum.0[L])) } else { sum + a * b }
    }

    /// sum + s b
    #[inline(always)]
    pub fn add_scaled<const D: usize>(self, mut sum: [Lanes; D], s: Lanes, b: &[Lanes; D]) -> [Lanes; D] {
        by_component!(k in 0..D {
            sum[k] = self.add(sum[k], s, b[k]);
        });
        sum
    }

    /// sum + a . b
    #[inline(always)]
    pub fn add_dot<const D: usize>(self, sum: Lanes, a: &[Lanes; D], b: &[Lanes; D]) -> Lanes {
        // A running sum then waits for one addition, and not for all.
        sum + self.dot(a, b)
    }

    #[inline(always)]
    pub fn dot<const D: usize>(self, a: &[Lanes; D], b: &[Lanes; D]) -> Lanes {
        let mut sum = a[0] * b[0];
        by_component!(k in 1..D {
            sum = self.add(sum, a[k], b[k]);
        });
        sum
    }
}
