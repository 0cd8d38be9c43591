//! Runs a case: the time loop and the steady loop, their monitors, and when to stop.

mod adaptive;
mod clock;
mod errors;
mod journal;
mod memory;
mod monitors;
mod observer;
mod plan;
mod runtime;
mod separation;
mod simulation;
mod spectrum;
mod tally;

pub use memory::{Estimate, format_bytes, node_limit};
pub use observer::{Observer, Progress};
pub use plan::{Plan, Schedule};
pub use runtime::{Options, Runtime, shared};
