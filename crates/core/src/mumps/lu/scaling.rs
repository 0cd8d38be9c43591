//! Scales a matrix's columns, so that the choice of pivots does not depend on the units of the unknowns.
//!
//! MUMPS compares a pivot with the rest of its row, so the rows need none. Its own scaling adds a tenth to the time.

use std::ops::Range;

use super::instance::sys::Index;
use crate::parallel::{BlockOrder, Comm, GlobalId};

pub struct Scaling {
    /// What each owned column was last multiplied by. Single precision holds each factor exactly.
    pub factors: Vec<f64>,
    /// The first owned column, counted from 1.
    first: Index,
    /// The factor of each entry in another rank's column, and its way here.
    far: Vec<f64>,
    from_owners: BlockOrder,
}

impl Scaling {
    /// For entries in `columns`, with those in the `owned` ones first. Collective, like `apply`.
    pub fn new(comm: Comm, owned: Range<u64>, columns: &[Index]) -> Self {
        let id = |column: &Index| GlobalId(*column as u64 - 1);
        let far = &columns[columns.partition_point(|column| owned.contains(&id(column).0))..];
        Self {
            factors: vec![1.0; (owned.end - owned.start) as usize],
            first: owned.start as Index + 1,
            far: vec![1.0; far.len()],
            from_owners: BlockOrder::uneven(comm, far.iter().map(id), owned),
        }
    }

    /// Divides each column by the largest of its entries that its owner holds.
    pub fn apply(&mut self, columns: &[Index], values: &mut [f32]) {
        let (near, far) = values.split_at_mut(values.len() - self.far.len());
        let places = || columns.iter().map(|column| (column - self.first) as usize);
        let inverse = |largest: f32| if largest.is_normal() { largest.recip() } else { 1.0 };
        // Sizes are ordered as their bits are, and integers compare faster.
        let mut largest = vec![0; self.factors.len()];
        near.iter().zip(places()).for_each(|(value, k)| largest[k] = value.abs().to_bits().max(largest[k]));
        let factors: Vec<_> = largest.into_iter().map(|bits| inverse(f32::from_bits(bits))).collect();
        near.iter_mut().zip(places()).for_each(|(value, k)| *value *= factors[k]);
        self.factors.iter_mut().zip(factors).for_each(|(kept, factor)| *kept = factor.into());
        self.from_owners.scatter(1, &self.factors, &mut self.far);
        far.iter_mut().zip(&self.far).for_each(|(value, &factor)| *value *= factor as f32);
    }
}
