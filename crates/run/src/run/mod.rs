//! Runs a case: a simulation that its caller steps, the loop around it, and when to stop.

mod adaptive;
mod case;
mod clock;
mod coupling;
mod courant;
mod initial_from;
mod journal;
mod memory;
mod observer;
mod patience;
mod plan;
mod problem;
mod runtime;
mod simulation;
mod statistics;

pub use case::Case;
pub use memory::Estimate;
pub use observer::{Observer, Progress};
pub use plan::{Plan, Schedule};
pub use problem::{Options, Problem};
pub use runtime::Runtime;
pub use simulation::Simulation;
