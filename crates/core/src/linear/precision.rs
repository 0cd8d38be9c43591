//! Whether the next LU factorisation should be in single precision.
//!
//! Single precision factorises faster, but a solve then takes a few iterations where it took one. That pays while the
//! matrix changes fast. All costs are in iterations with double-precision factors.

/// What a factorisation and an iteration cost in single precision, over their cost in double.
const FACTOR_SHARE: f64 = 0.6;
const ITERATION_SHARE: f64 = 0.75;
/// One hard solve must not rule single precision out for good.
const LEAST_PATIENCE: usize = 15;

pub struct Costs {
    pub factorisation: f64,
    pub iteration: f64,
}

pub struct Precision {
    pub factor_cost: f64,
    single: bool,
    /// Whether the memory has room for double precision.
    pub double_fits: bool,
    /// The iterations that new single-precision factors take. `None` rules them out.
    refinement: Option<usize>,
    /// What single precision has lately saved, or would have. The choice turns when this reaches a factorisation's cost.
    savings: f64,
}

impl Precision {
    pub fn new(factor_cost: f64, allowed: bool, double_fits: bool) -> Self {
        Self { factor_cost, single: allowed, double_fits, refinement: allowed.then_some(1), savings: 0.0 }
    }

    pub fn is_single(&self) -> bool {
        self.single
    }

    /// The iterations after which new single-precision factors count as failed: they could not pay even if every
    /// solve had its own.
    pub fn patience(&self) -> usize {
        let worthwhile = (((1.0 - FACTOR_SHARE) * self.factor_cost + 1.0) / ITERATION_SHARE) as usize;
        if self.double_fits { worthwhile.max(LEAST_PATIENCE) } else { usize::MAX }
    }

    /// In the present precision.
    pub fn costs(&self) -> Costs {
        let (factor_share, iteration) = if self.single { (FACTOR_SHARE, ITERATION_SHARE) } else { (1.0, 1.0) };
        Costs { factorisation: factor_share * self.factor_cost, iteration }
    }

    pub fn rule_out_single(&mut self) {
        (self.single, self.refinement) = (false, None);
    }

    /// Takes note of a solve in the present precision, with `new` factors or with kept ones.
    pub fn record(&mut self, new: bool, iterations: usize) {
        let Some(refinement) = &mut self.refinement else { return };
        if new && self.single {
            *refinement = iterations;
        }
        // More iterations than new factors take are due to the change of the matrix, in either precision.
        let in_double = if self.single && iterations <= *refinement { 1 } else { iterations };
        let in_single = iterations.max(*refinement);
        let factorisation = if new { (1.0 - FACTOR_SHARE) * self.factor_cost } else { 0.0 };
        self.savings += factorisation + in_double as f64 - ITERATION_SHARE * in_single as f64;
        if self.savings.abs() >= self.factor_cost {
            self.single = self.savings > 0.0 || !self.double_fits;
            self.savings = self.factor_cost.copysign(self.savings);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Follows `solves` solves that take `iterations` in double and in single precision, and counts the changes.
    fn changes(precision: &mut Precision, solves: usize, new: bool, iterations: [usize; 2]) -> usize {
        let changed = |_: &usize| {
            let single = precision.is_single();
            precision.record(new, iterations[usize::from(single)]);
            single != precision.is_single()
        };
        (0..solves).filter(changed).count()
    }

    #[test]
    fn the_precision_follows_how_fast_the_matrix_changes() {
        let mut precision = Precision::new(20.0, true, true);
        assert_eq!(changes(&mut precision, 100, true, [1, 3]), 0);
        assert_eq!(changes(&mut precision, 100, false, [6, 6]), 0);
        assert_eq!((changes(&mut precision, 100, false, [1, 3]), precision.is_single()), (1, false));
        assert_eq!((changes(&mut precision, 100, true, [1, 3]), precision.is_single()), (1, true));
    }

    #[test]
    fn single_precision_never_returns_once_it_is_ruled_out() {
        let mut failed = Precision::new(20.0, true, true);
        failed.rule_out_single();
        for mut precision in [failed, Precision::new(20.0, false, true)] {
            assert_eq!((changes(&mut precision, 100, true, [1, 1]), precision.is_single()), (0, false));
        }
    }
}
