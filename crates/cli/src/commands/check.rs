//! `keelflow check`

use std::cell::Cell;
use std::num::NonZeroUsize;

use super::{CaseArgs, print};
use crate::Result;
use crate::parallel::{Comm, format_bytes};
use crate::run::{Estimate, Plan};
use crate::schemes;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    case: CaseArgs,
    /// Size a job of this many ranks on another machine: this one's memory is then no limit
    #[arg(long, value_name = "N")]
    ranks: Option<NonZeroUsize>,
}

fn print_estimate(estimate: &Estimate) {
    let (ranks, all) = (estimate.ranks, estimate.bytes_of(estimate.ranks, true));
    print(format_args!("cells     {:.0}\nunknowns  {:.0}\n", estimate.size.cells, estimate.scheme.unknowns));
    print(format_args!("solver    {}\n", estimate.scheme.method));
    let largest = format_bytes(estimate.rank_bytes());
    print(format_args!("memory    about {largest} per rank, {} in all on {ranks} rank(s)\n", format_bytes(all)));
}

pub fn main(comm: Comm, args: &Args) -> Result<()> {
    let (case, unbuilt) = (args.case.load(comm)?, Cell::new(None));
    let admit = |estimate: Estimate| match args.ranks {
        None => estimate.admit(comm, &case),
        Some(_) => {
            estimate.check_indices(&case)?;
            estimate.mesh_alone(comm.size()).admit(comm, &case).inspect_err(|_| unbuilt.set(Some(estimate)))
        }
    };
    let plan = Plan::new(comm, &case, args.ranks.map_or(comm.size(), usize::from), &admit);
    if let Some(estimate) = unbuilt.get() {
        print_estimate(&estimate);
        comm.warn("the mesh is too large to build here, so the case was not checked against it");
        return Ok(());
    }
    let mut plan = plan?;
    plan.estimate.scheme.unknowns = schemes::count_unknowns(&case, &plan.mesh);
    plan.check_data(&case, false)?;
    print(format_args!("case      {} is valid\nscheme    {}\n", case.origin, case.scheme.name()));
    print(format_args!("mesh      {}D, h = {:.6e}\nsteps     {}\n", plan.mesh.dim, plan.mesh.h, plan.schedule));
    print_estimate(&plan.estimate);
    Ok(())
}
