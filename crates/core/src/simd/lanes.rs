//! Eight rows at once, in a form that the compiler turns into whatever vector instructions the kernel may use.
//!
//! The elementary operations are only `#[inline]`. They are small enough to be inlined anyway, and the compiler then
//! simplifies each of them once, not in every kernel.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use bytemuck::{Pod, Zeroable};

pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

/// The `Lanes` whose lane `$l` is `$value`. It is written out, since a kernel has hundreds of these, and unrolling as many
/// loops is much of the build time.
macro_rules! by_lane {
    ($l:ident => $value:expr) => { by_lane!($l => $value; 0 1 2 3 4 5 6 7) };
    ($l:ident => $value:expr; $($lane:literal)*) => { Lanes([$({ const $l: usize = $lane; $value }),*]) };
}
pub(super) use by_lane;

/// A loop over the components of a vector, written out for the same reason.
macro_rules! by_component {
    ($k:ident in $first:literal..$count:ident $body:block) => {
        by_component!($k, $first, $count, $body; 0 1 2);
        if const { $count > 3 } {
            for $k in 3..$count $body
        }
    };
    ($k:ident, $first:literal, $count:ident, $body:block; $($turn:literal)*) => {$(
        if const { $first <= $turn && $count > $turn } {
            let $k: usize = $turn;
            $body
        }
    )*};
}
pub(super) use by_component;

/// A choice between two values that are both at hand, which compiles to no branch.
#[inline]
fn pick(condition: bool, yes: f64, no: f64) -> f64 {
    if condition { yes } else { no }
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline]
    pub fn splat(value: f64) -> Self {
        Self([value, value, value, value, value, value, value, value])
    }

    #[inline(always)]
    pub fn map(self, operation: impl Fn(f64) -> f64) -> Self {
        by_lane!(L => operation(self.0[L]))
    }

    #[inline(always)]
    pub fn widen(values: &[f32; LANES]) -> Self {
        by_lane!(L => f64::from(values[L]))
    }

    #[inline(always)]
    pub fn narrow(self) -> [f32; LANES] {
        let mut values = [0.0; LANES];
        for lane in 0..LANES {
            values[lane] = self.0[lane] as f32;
        }
        values
    }

    /// The sum of the products of two slices, as far as the shorter one goes.
    #[inline(always)]
    pub fn dot(a: &[Self], b: &[Self]) -> Self {
        let mut sum = Self::ZERO;
        for (&a, &b) in a.iter().zip(b) {
            sum += a * b;
        }
        sum
    }

    /// Unlike `f64::max` this is one instruction. It gives `other` if either is NaN.
    #[inline]
    pub fn max(self, other: Self) -> Self {
        by_lane!(L => pick(self.0[L] > other.0[L], self.0[L], other.0[L]))
    }

    #[inline]
    pub fn min(self, other: Self) -> Self {
        by_lane!(L => pick(self.0[L] < other.0[L], self.0[L], other.0[L]))
    }

    #[inline]
    pub fn abs(self) -> Self {
        by_lane!(L => self.0[L].abs())
    }

    /// 1 in the lanes whose bits are set, and 0 in the others.
    #[inline(always)]
    pub fn mask(bits: u8) -> Self {
        static MASKS: [Lanes; 256] = {
            let (mut masks, mut k) = ([Lanes::ZERO; 256], 0);
            while k < 256 * LANES {
                masks[k / LANES].0[k % LANES] = ((k / LANES) >> (k % LANES) & 1) as f64;
                k += 1;
            }
            masks
        };
        MASKS[usize::from(bits)]
    }

    #[inline]
    pub fn sqrt(self) -> Self {
        by_lane!(L => self.0[L].sqrt())
    }

    #[inline]
    pub fn square(self) -> Self {
        self * self
    }

    /// `yes` where this is positive, and else `no`.
    #[inline(always)]
    pub fn select(self, yes: Self, no: Self) -> Self {
        by_lane!(L => pick(self.0[L] > 0.0, yes.0[L], no.0[L]))
    }

    /// Not inlined, so that the compiler keeps a running total in one register.
    #[inline(never)]
    pub fn sum(&self) -> f64 {
        self.0.iter().sum()
    }

    #[inline(never)]
    pub fn largest(&self) -> f64 {
        self.0.into_iter().fold(f64::NEG_INFINITY, f64::max)
    }

    /// One over a value that is positive, or zero in lanes whose factors are zero too.
    #[inline(always)]
    pub fn reciprocal(self) -> Self {
        Self::splat(1.0) / self.max(Self::splat(1e-290))
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $sign:tt),*) => {$(
        impl $name for Lanes {
            type Output = Self;
            #[inline]
            fn $method(self, other: Self) -> Self {
                by_lane!(L => self.0[L] $sign other.0[L])
            }
        }

        impl $name<f64> for Lanes {
            type Output = Self;
            #[inline]
            fn $method(self, other: f64) -> Self {
                self $sign Self::splat(other)
            }
        }
    )*};
}
operators!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Neg for Lanes {
    type Output = Self;
    #[inline]
    fn neg(self) -> Self {
        by_lane!(L => -self.0[L])
    }
}

impl AddAssign for Lanes {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// Belongs in a short loop over `Lanes`. The compiler would otherwise vectorise across its turns, with gathers, and not
/// across the lanes.
#[inline(always)]
pub fn keep_lanes() {
    std::hint::black_box(());
}

/// `std::array::from_fn`, but sure to be inlined into a kernel and so to share its instruction set.
#[inline(always)]
pub fn each<const D: usize>(component: impl Fn(usize) -> Lanes) -> [Lanes; D] {
    let mut vector = [Lanes::ZERO; D];
    by_component!(k in 0..D {
        vector[k] = component(k);
    });
    vector
}

#[inline(always)]
pub fn dot<const D: usize>(a: &[Lanes; D], b: &[Lanes; D]) -> Lanes {
    let mut sum = a[0] * b[0];
    by_component!(k in 1..D {
        sum += a[k] * b[k];
    });
    sum
}

#[inline(always)]
pub fn scaled<const D: usize>(mut a: [Lanes; D], s: Lanes) -> [Lanes; D] {
    by_component!(k in 0..D {
        a[k] = a[k] * s;
    });
    a
}

/// a + s b
#[inline(always)]
pub fn add_scaled<const D: usize>(mut a: [Lanes; D], s: Lanes, b: &[Lanes; D]) -> [Lanes; D] {
    by_component!(k in 0..D {
        a[k] += s * b[k];
    });
    a
}

#[inline(always)]
pub fn difference<const D: usize>(mut a: [Lanes; D], b: &[Lanes; D]) -> [Lanes; D] {
    by_component!(k in 0..D {
        a[k] -= b[k];
    });
    a
}

#[inline(always)]
pub fn sum<const D: usize>(mut a: [Lanes; D], b: &[Lanes; D]) -> [Lanes; D] {
    by_component!(k in 0..D {
        a[k] += b[k];
    });
    a
}
