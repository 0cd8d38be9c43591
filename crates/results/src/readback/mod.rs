//! Reads the fields of finished runs back on one process, for studies and reports.

mod locator;
mod raster;
mod sequence;
mod snapshots;

pub use raster::Raster;
pub use sequence::{Distance, FIELDS, Run, Sequence};
pub use snapshots::Snapshots;
