//! What drives a flow, and the time methods, as every scheme sees them.

mod bulk;
mod constraint;
mod data;
mod developed;
mod dirichlet;
mod driving;
mod scalar_driving;
mod time_method;

pub use bulk::BulkVelocity;
pub use constraint::{Constraint, Contact, SMOOTH_COSINE};
pub use data::{ProblemData, at_point};
pub use dirichlet::{DirichletNode, FacetShare, settle_velocities};
pub use driving::Driving;
pub use time_method::{BdfProducts, Blend, History, Step, Weights, time_method};
