//! The functions of expressions. NaN passes through all of them, so that no fault hides behind a comparison.

use std::cell::Cell;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::parallel::GlobalId;

pub type Unary = fn(f64) -> f64;
pub type Binary = fn(f64, f64) -> f64;

pub const UNARY: &[(&str, Unary)] = &[
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("acos", f64::acos),
    ("atan", f64::atan),
    ("sinh", f64::sinh),
    ("cosh", f64::cosh),
    ("tanh", f64::tanh),
    ("sech", |a| a.cosh().recip()),
    ("asinh", f64::asinh),
    ("acosh", f64::acosh),
    ("atanh", f64::atanh),
    ("exp", f64::exp),
    ("log", f64::ln),
    ("ln", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("sqrt", f64::sqrt),
    ("cbrt", f64::cbrt),
    ("abs", f64::abs),
    ("sign", |a| if a == 0.0 { 0.0 } else { a.signum() }),
    ("floor", f64::floor),
    ("ceil", f64::ceil),
    ("round", f64::round),
];

pub const BINARY: &[(&str, Binary)] = &[("atan2", f64::atan2), ("pow", f64::powf), ("mod", modulo)];

/// These take two or more arguments.
pub const ASSOCIATIVE: &[(&str, Binary)] = &[
    ("min", |a, b| if a < b || a.is_nan() { a } else { b }),
    ("max", |a, b| if a > b || a.is_nan() { a } else { b }),
    ("hypot", f64::hypot),
];

/// A symbol stands before its own prefixes.
pub const COMPARISONS: &[(&str, Binary)] = &[
    ("<=", |a, b| truth(a, b, a <= b)),
    (">=", |a, b| truth(a, b, a >= b)),
    ("==", |a, b| truth(a, b, a == b)),
    ("!=", |a, b| truth(a, b, a != b)),
    ("<", |a, b| truth(a, b, a < b)),
    (">", |a, b| truth(a, b, a > b)),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    let binary = BINARY.iter().chain(ASSOCIATIVE).map(|f| f.0);
    UNARY.iter().map(|f| f.0).chain(binary).chain(["if", "random"])
}

/// `function(argument)`, to the bit. The components of a field repeat their terms, such as `sin(k*x)` or `exp(-nu*t)`,
/// and so do neighbouring points, so each thread remembers its latest results.
#[inline]
pub fn remembered(function: Unary, argument: f64) -> f64 {
    const SLOT_BITS: u32 = 9;
    thread_local! {
        static LATEST: [Cell<([u64; 2], f64)>; 1 << SLOT_BITS] = const { [const { Cell::new(([0; 2], 0.0)) }; _] };
    }
    let key = [function as usize as u64, argument.to_bits()];
    // Fibonacci hashing.
    let slot = (key[0] ^ key[1]).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS);
    LATEST.with(|latest| {
        let slot = &latest[slot as usize];
        if slot.get().0 != key {
            slot.set((key, function(argument)));
        }
        slot.get().1
    })
}

fn truth(a: f64, b: f64, holds: bool) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { f64::from(holds) }
}

/// Ignores `b` where `a` decides, as in `x > 0 && log(x) < 1`.
pub fn and(a: f64, b: f64) -> f64 {
    if a == 0.0 { 0.0 } else { truth(a, b, b != 0.0) }
}

pub fn or(a: f64, b: f64) -> f64 {
    if a == 0.0 { truth(a, b, b != 0.0) } else { truth(a, a, true) }
}

pub fn not(a: f64) -> f64 {
    truth(a, a, a == 0.0)
}

/// The remainder with the sign of `b`, which wraps a coordinate into a period.
pub fn modulo(a: f64, b: f64) -> f64 {
    let r = a % b;
    if r != 0.0 && (r < 0.0) != (b < 0.0) { r + b } else { r }
}

/// Interpolates values that are uniform on [-1, 1] and depend on the seed and the vertex alone.
pub fn random(seed: u64, vertices: &[(GlobalId, f64)]) -> f64 {
    if vertices.is_empty() {
        return f64::NAN;
    }
    // Seeds that differ in a few bits would otherwise permute the same values among neighbouring ids.
    let seed = xxh3_64_with_seed(&seed.to_le_bytes(), 0);
    let at = |id: GlobalId| (xxh3_64_with_seed(&id.0.to_le_bytes(), seed) >> 11) as f64 * f64::EPSILON - 1.0;
    vertices.iter().map(|&(id, weight)| weight * at(id)).sum()
}
