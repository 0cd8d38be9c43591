//! Vector instructions: eight numbers at a time, the choice of instructions, gathers, and matrices in slices of rows.
//!
//! On a box, eight neighbours lie side by side in memory and share their coefficients with most others, so a sweep over
//! the mesh reads little but the fields themselves.

mod dispatch;
mod fma;
mod gather;
mod lanes;
mod prefetch;
mod sliced;
pub mod vectors;

pub use dispatch::{InstructionSet, choose_instruction_set, dispatch};
pub use fma::Fma;
pub use gather::{Index, Indices, Places, Target, load_planes};
pub use lanes::{LANES, Lanes, add_scaled, difference, dot, each, keep_lanes, scaled, sum};
pub use prefetch::prefetch;
pub use sliced::{Pool, Row, Sliced};
pub use vectors::inner;
