//! The linear solvers that the schemes share.

mod anderson;
mod assembled;
mod block_sparse;
mod coarsening;
mod coupled;
mod dense;
mod direct;
mod extent;
mod extrapolate;
mod factors;
mod fourier;
mod layered;
mod multigrid;
mod ordering;
mod saddle_matrix;
mod saddle_split;
mod strategy;
mod tolerance;

pub use anderson::Anderson;
pub use assembled::{
    definite_options, laplacian_options, lu_options, multigrid_options, node_matrix, transport_options,
};
pub use block_sparse::{BlockSparse, GaussSeidel};
pub use coarsening::Coarsening;
pub use coupled::{CoupledMultigrid, Nodes};
pub use dense::{inverse, invert};
pub use direct::{System, no_convergence};
pub use extent::{Extent, compactness};
pub use extrapolate::Extrapolator;
pub use fourier::{Fourier, real_transforms};
pub use layered::Layered;
pub use multigrid::{Multigrid, Smoother};
pub use ordering::box_dissection;
pub use saddle_matrix::SaddleMatrix;
pub use saddle_split::{SaddleSplit, VelocityMethod};
pub use strategy::{COUPLED, Effort, Footprint, Forecast, Preconditioned, Strategy, Task};
pub use tolerance::{Tolerance, sufficient_tolerance};
