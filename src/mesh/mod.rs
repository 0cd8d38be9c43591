//! Meshes: boxes, Gmsh files, periodicity, refinement, partitioning and distribution.

mod boxes;
mod distribute;
mod entity;
mod graph;
mod groups;
mod load;
mod local;
mod piece;
mod refine;
mod shape;
pub mod vector;

pub use boxes::Grid;
pub use entity::Entity;
pub use graph::Adjacency;
pub use load::{Admit, Size};
pub use local::{Geometry, Mesh};
pub use piece::{Cell, Group, Labels, Piece, Point, WholeMesh};

// PLACEHOLDERS until the real readers land: delete these two modules then.
mod delaunay {
    pub fn generate(_: &crate::case::BoxSpec, _: [bool; 3]) -> crate::Result<super::WholeMesh> {
        Err(crate::Error::input("mesh", "not built yet"))
    }
}
mod gmsh {
    pub fn read(_: &[u8], _: &str, _: [bool; 3]) -> crate::Result<super::WholeMesh> {
        Err(crate::Error::input("mesh", "not built yet"))
    }
}
