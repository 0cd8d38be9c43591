//! From a TOML file to a validated case.
//!
//! This crate is a part of `keelflow`, and its API may change in any release.

mod boundary_table;
mod builtin;
mod document;
mod keys;
mod load;
mod mesh_table;
mod monitor_table;
mod scalar_table;
mod scheme_table;
mod section;
mod stored;
mod table_file;
mod tables;
#[cfg(test)]
mod tests;
mod time_table;

use keelflow_core::case::*;
use keelflow_core::{Error, Result};

pub use builtin::builtin_cases;
pub use load::{from_text, load, load_builtin};
pub use mesh_table::builtin_mesh;
pub use stored::{is_stored, to_stored};
