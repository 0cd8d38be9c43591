//! Holds the flow rate of a channel by adjusting the force at each step, on a communicator of the program's own.
//!
//!     cargo build --release --examples
//!     mpirun -n 3 target/release/examples/flow_controller
//!
//! The even and the odd ranks each run a channel, at a flow rate of their own.

use std::path::Path;

use keelflow::mpi::topology::Color;
use keelflow::mpi::traits::Communicator;
use keelflow::mpi::{Threading, initialize_with_threading};
use keelflow::{Case, Error, Options, Result, Runtime};

const CHANNEL: &str = r#"
    mesh = { cell = "quad", n = [16, 32], max = [2, 1] }
    flow.viscosity = 0.1
    boundary = { xmin.type = "pressure", xmax.type = "pressure", rest.type = "wall" }
    time = { dt = 0.05, end = 10 }
"#;
/// The gains of the controller, on the missing flow rate and on its integral over time.
const PROPORTIONAL: f64 = 8.0;
const INTEGRAL: f64 = 20.0;

fn hold_flow_rate(runtime: &Runtime, wanted: f64) -> Result<()> {
    let sets: Vec<String> = std::env::args().skip(1).collect();
    let case = Case::from_text(CHANNEL, "channel", Path::new(""), &sets)?;
    let mut problem = runtime.prepare(&case, &Options::default())?;
    problem.set_initial_velocity(|[_, y, _]| [y * (1.0 - y), 0.0, 0.0]);
    let mut simulation = problem.start()?;
    let (mut force, mut integral) = (0.0, 0.0);
    while simulation.is_running() {
        let missing = wanted - simulation.flow_rate("xmax")?;
        integral += missing * simulation.progress().dt;
        force = PROPORTIONAL * missing + INTEGRAL * integral;
        problem.set_force(move |_point, _time| [force, 0.0, 0.0]);
        simulation.step()?;
    }
    let rate = simulation.flow_rate("xmax")?;
    let peak = simulation.sample(&[1.0, 0.5])?.velocity[0];
    let [drag, ..] = simulation.force("rest")?;
    if runtime.rank() == 0 {
        let ranks = runtime.ranks();
        println!(
            "ranks {ranks}, wanted {wanted}, flow rate {rate:.6}, force {force:.6}, peak {peak:.6}, drag {drag:.6}"
        );
    }
    simulation.finish().into_result().map(drop)
}

fn main() -> Result<()> {
    Runtime::prepare_environment();
    let no_mpi = || Error::Failed("MPI did not start".into());
    let (universe, _) = initialize_with_threading(Threading::Funneled).ok_or_else(no_mpi)?;
    let parity = universe.world().rank() % 2;
    let half = universe.world().split_by_color(Color::with_value(parity)).ok_or_else(no_mpi)?;
    let runtime = Runtime::with_communicator(&half, Some(1), &[])?;
    hold_flow_rate(&runtime, 1.0 + f64::from(parity))?;
    runtime.finish()
}
