//! `keelflow partition`

use std::path::PathBuf;

use super::{CaseArgs, print};
use crate::Result;
use crate::mesh::write_partition;
use crate::parallel::Comm;
use crate::run::Estimate;
use crate::schemes::Outlook;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    case: CaseArgs,
    /// The number of parts: the ranks of the later run, not of this command
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 22))]
    ranks: u32,
    /// The file to write [default: partitions/CASE-N.h5]
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    out: Option<PathBuf>,
}

pub fn main(comm: Comm, args: &Args) -> Result<()> {
    let (case, parts) = (args.case.load(comm)?, args.ranks as usize);
    let path = args.out.clone().unwrap_or_else(|| format!("partitions/{}-{parts}.h5", args.case.stem()).into());
    let admit = |size| {
        Estimate::new(&case, size, parts, Outlook::at_best(&case)).mesh_alone(comm.size().min(parts)).admit(comm, &case)
    };
    let written = write_partition(comm, &case, parts, &path, &admit)?;
    let (cells, excess) = (written.cells, 100.0 * (written.largest as f64 * parts as f64 / written.cells as f64 - 1.0));
    print(format_args!("{cells} cells in {parts} parts, the largest {excess:.1}% above the mean\n"));
    let refined = if case.mesh.refine > 0 { " --set mesh.refine=0, since it is refined already" } else { "" };
    print(format_args!("run it with --set mesh.file={}{refined}\n", path.display()));
    Ok(())
}
