//! Running means and covariances, updated as Welford does so that a large mean costs no digits.

use rayon::prelude::*;

use crate::parallel::OnThreads;

/// Which two of a sample's four values each covariance multiplies.
pub type Pairs = [[usize; 2]; 6];

/// Checkpoints hold these numbers in this order.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Moments {
    /// Of the velocity, and of the pressure or a scalar.
    pub mean: [f64; 4],
    pub stress: [f64; 6],
}

impl Moments {
    pub const WIDTH: usize = size_of::<Self>() / size_of::<f64>();

    /// With one more sample, which has the given share of the whole weight.
    #[inline]
    pub fn with(&self, sample: [f64; 4], share: f64, pairs: &Pairs) -> Self {
        let deviation: [f64; 4] = std::array::from_fn(|k| sample[k] - self.mean[k]);
        let product = |[i, j]: [usize; 2]| deviation[i] * deviation[j];
        Self {
            mean: std::array::from_fn(|k| self.mean[k] + share * deviation[k]),
            stress: std::array::from_fn(|k| (1.0 - share) * (self.stress[k] + share * product(pairs[k]))),
        }
    }
}

/// The moments of the flow, or of a scalar in it, at the points of a snapshot.
pub struct Series {
    /// `None` for the flow.
    pub scalar: Option<String>,
    /// The present sample.
    pub last: Vec<[f64; 4]>,
    /// Of the samples before it.
    pub sums: Vec<Moments>,
}

impl Series {
    pub fn new(scalar: Option<&str>) -> Self {
        Self { scalar: scalar.map(String::from), last: Vec::new(), sums: Vec::new() }
    }

    /// The Reynolds stresses, or a scalar's variance and turbulent flux.
    pub fn pairs(&self) -> &'static Pairs {
        match self.scalar {
            None => &[[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]],
            Some(_) => &[[3, 3], [0, 3], [1, 3], [2, 3], [3, 3], [3, 3]],
        }
    }

    /// The name of the fourth mean.
    pub fn name(&self) -> &str {
        self.scalar.as_deref().unwrap_or("pressure")
    }

    /// The names of the covariances that it reports, such as `uv` or `vT`.
    pub fn covariances(&self) -> impl Iterator<Item = String> {
        let pairs = self.pairs().iter().take(if self.scalar.is_some() { 4 } else { 6 });
        pairs.map(|pair| pair.map(|k| ["u", "v", "w", self.name()][k]).concat())
    }

    /// The moments at a point, in which the present sample has the given share.
    pub fn at(&self, point: usize, share: f64) -> Moments {
        self.sums[point].with(self.last[point], share, self.pairs())
    }

    /// Adds the present sample to the sums.
    pub fn add(&mut self, share: f64) {
        const CHUNK: usize = 4096;
        let pairs = self.pairs();
        self.sums.par_chunks_mut(CHUNK).zip(self.last.par_chunks(CHUNK)).on_threads(|(sums, samples)| {
            sums.iter_mut().zip(samples).for_each(|(sum, &sample)| *sum = sum.with(sample, share, pairs));
        });
    }
}
