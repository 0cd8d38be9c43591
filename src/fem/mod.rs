//! Finite elements: cell maps, quadrature, bases, the numbering of unknowns, and point location.

mod cell_map;
mod lagrange;
mod locate;
mod numbering;
mod quadrature;

pub use cell_map::{CellMap, FacetPoint, Mapped, linear_basis};
pub use lagrange::{barycentric, lagrange, lattice};
pub use locate::{PointLocation, pull_back};
pub use numbering::{Node, Numbering};
pub use quadrature::{Rule, Rules};
