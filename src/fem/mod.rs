//! Finite elements: cell maps, quadrature, bases, the numbering of unknowns, and point location.

mod basis;
mod cell_map;
mod lagrange;
mod linear;
mod locate;
mod numbering;
mod quadrature;

pub use basis::CornerBasis;
pub use cell_map::{CellMap, FacetPoint, Mapped};
pub use lagrange::{barycentric, lagrange, lattice};
pub use linear::linear_basis;
pub use locate::{PointLocation, pull_back};
pub use numbering::{Node, Numbering};
pub use quadrature::{Rule, Rules};
