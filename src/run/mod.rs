//! Runs a case: the time loop and the steady loop, their monitors, and when to stop.

mod adaptive;
mod clock;
mod journal;
mod memory;
mod observer;
mod plan;
mod runtime;
mod simulation;
mod tally;

pub use memory::{Estimate, format_bytes, node_limit};
pub use observer::{Observer, Progress};
pub use plan::{Plan, Schedule};
pub use runtime::{Options, Runtime, shared};
