//! Finite elements: cell maps, quadrature, bases, the numbering of unknowns, and point location.

mod basis;
mod box_tree;
mod cell_map;
mod foreign_field;
mod locate;
mod numbering;
mod quadrature;

pub use basis::CornerBasis;
pub use box_tree::{BoxTree, widened};
pub use cell_map::{CellMap, FacetPoint, Mapped, curved_excess, try_fields};
pub use foreign_field::{ForeignField, ForeignNode};
pub use locate::{PointLocation, pull_back};
pub use numbering::{Node, Numbering};
pub use quadrature::{Rule, Rules};

pub use crate::mesh::{LagrangeBasis, barycentric, lagrange, lattice, linear_basis};
