//! Meshes: boxes, Gmsh files, periodicity, thin walls, refinement, partitioning and distribution.

mod boxes;
mod coverage;
mod curve;
mod delaunay;
mod describe;
mod distribute;
mod entity;
pub mod gmsh;
mod graph;
mod groups;
mod lagrange;
mod linear;
mod load;
mod local;
mod mapping;
mod partition_file;
mod partition_walls;
mod piece;
mod refine;
mod shape;
mod spread;
pub mod vector;
mod whole;

pub use boxes::Grid;
pub use curve::Curve;
pub use describe::{Description, describe};
pub use entity::Entity;
pub use graph::Adjacency;
pub use lagrange::{LagrangeBasis, MOST_ORDER, barycentric, lagrange, lattice};
pub use linear::linear_basis;
pub use load::{IsCheckpointed, write_partition};
pub use local::{Geometry, Mesh};
pub use piece::{Cell, Compartment, Group, Labels, Location, Piece, Point, TaggedFacets, WholeMesh};
pub use spread::Size;
