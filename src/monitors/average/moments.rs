//! Running means and covariances, updated as Welford does so that a large mean costs no digits.

use rayon::prelude::*;

use crate::parallel::OnThreads;

/// The names of the Reynolds stresses, and the components that each multiplies.
pub const STRESSES: [(&str, [usize; 2]); 6] =
    [("uu", [0, 0]), ("vv", [1, 1]), ("ww", [2, 2]), ("uv", [0, 1]), ("uw", [0, 2]), ("vw", [1, 2])];

/// Checkpoints hold these numbers in this order.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Moments {
    /// Of the velocity and the pressure.
    pub mean: [f64; 4],
    pub stress: [f64; 6],
}

impl Moments {
    pub const WIDTH: usize = size_of::<Self>() / size_of::<f64>();

    /// With one more sample, which has the given share of the whole weight.
    #[inline]
    pub fn with(&self, sample: [f64; 4], share: f64) -> Self {
        let deviation: [f64; 4] = std::array::from_fn(|k| sample[k] - self.mean[k]);
        let product = |[i, j]: [usize; 2]| deviation[i] * deviation[j];
        Self {
            mean: std::array::from_fn(|k| self.mean[k] + share * deviation[k]),
            stress: std::array::from_fn(|k| (1.0 - share) * (self.stress[k] + share * product(STRESSES[k].1))),
        }
    }
}

/// Adds a sample at every point.
pub fn add(sums: &mut [Moments], samples: &[[f64; 4]], share: f64) {
    const CHUNK: usize = 4096;
    sums.par_chunks_mut(CHUNK).zip(samples.par_chunks(CHUNK)).on_threads(|(sums, samples)| {
        sums.iter_mut().zip(samples).for_each(|(sum, &sample)| *sum = sum.with(sample, share));
    });
}
