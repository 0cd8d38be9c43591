//! Meshes: boxes, Gmsh files, periodicity, refinement, partitioning and distribution.

mod piece;
mod shape;
pub mod vector;

pub use piece::{Cell, Group, Labels, Piece, Point, WholeMesh};
