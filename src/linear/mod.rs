//! The linear solvers that the schemes share.

mod anderson;
mod assembled;
mod direct;
mod extrapolate;
mod fourier;
mod saddle;

pub use anderson::Anderson;
pub use assembled::{Extent, definite_options, lu_options, multigrid_options, node_matrix};
pub use direct::{Direct, System, direct_prefix, no_convergence};
pub use extrapolate::Extrapolator;
pub use fourier::Fourier;
pub use saddle::{Forecast, Saddle, SaddleSolver, Schur};
