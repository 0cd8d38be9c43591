//! What remains of `lu` in a build without single-precision MUMPS.

use crate::parallel::Comm;

/// It has no values, since `analyse` never succeeds.
pub enum SingleLu {}

pub fn version() -> Option<String> {
    None
}

impl SingleLu {
    pub fn analyse(_: Comm, _: usize, _: usize, _: [Vec<u32>; 2], _: Option<Vec<u32>>, _: bool) -> Option<Self> {
        None
    }

    pub fn flops_per_entry(&mut self) -> f64 {
        match *self {}
    }

    pub fn values(&mut self) -> &mut [f32] {
        match *self {}
    }

    pub fn factorise(&mut self) -> bool {
        match *self {}
    }

    pub fn solve(&mut self, _: &[f64], _: &mut [f64]) {
        match *self {}
    }
}
