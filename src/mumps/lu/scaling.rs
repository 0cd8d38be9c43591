//! Scales a matrix's columns, so that the choice of pivots does not depend on the units of the unknowns.
//!
//! MUMPS compares a pivot with the rest of its row, so the rows need none. Its own scaling adds a tenth to the time.

use super::instance::sys::Index;
use super::route::Route;
use crate::parallel::Comm;

pub struct Scaling {
    /// What each owned column was last multiplied by.
    pub factors: Vec<f32>,
    /// The first owned column, counted from 1.
    first: Index,
    /// The factor of each entry in another rank's column, and its way here.
    far: Vec<f32>,
    route: Route,
}

impl Scaling {
    /// For entries in `columns`, with those in the `owned` ones first. Collective, like `apply`.
    pub fn new(comm: Comm, firsts: &[u64], owned: usize, columns: &[Index]) -> Self {
        let first = firsts[comm.rank()] as Index + 1;
        let far = &columns[columns.partition_point(|column| (first..first + owned as Index).contains(column))..];
        let route = Route::new(comm, firsts, far.iter().map(|&column| column as u64 - 1));
        Self { factors: vec![1.0; owned], first, far: vec![1.0; far.len()], route }
    }

    /// Divides each column by the largest of its entries that its owner holds.
    pub fn apply(&mut self, columns: &[Index], values: &mut [f32]) {
        let (near, far) = values.split_at_mut(values.len() - self.far.len());
        let places = || columns.iter().map(|column| (column - self.first) as usize);
        self.factors.fill(0.0);
        near.iter().zip(places()).for_each(|(value, k)| self.factors[k] = self.factors[k].max(value.abs()));
        self.factors.iter_mut().for_each(|factor| *factor = if factor.is_normal() { factor.recip() } else { 1.0 });
        near.iter_mut().zip(places()).for_each(|(value, k)| *value *= self.factors[k]);
        self.route.fetch(&self.factors, &mut self.far);
        far.iter_mut().zip(&self.far).for_each(|(value, factor)| *value *= factor);
    }
}
