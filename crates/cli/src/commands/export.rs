//! `keelflow export`

use std::path::PathBuf;

use super::{launch, print};
use crate::output::{FIELDS, write_pvd};
use crate::{Error, Result};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// fields.pvd, and a .vtu file for each snapshot
    Pvd,
}

#[derive(clap::Args)]
pub struct Args {
    /// The output folder of a run, which may still be going, or one .vtkhdf file
    #[arg(value_hint = clap::ValueHint::AnyPath)]
    dir: PathBuf,
    /// What to write
    #[arg(long, value_enum, default_value = "pvd")]
    format: Format,
}

pub fn main(args: &Args) -> Result<()> {
    let fields = if args.dir.is_dir() { args.dir.join(FIELDS) } else { args.dir.clone() };
    if args.dir.is_dir() && !fields.exists() {
        let cause = format!("the folder holds no {FIELDS}; give the output folder of one run");
        return Err(Error::input(args.dir.display(), cause));
    }
    // Under a launcher, one process writes the files.
    if launch::speaks() {
        launch::survive_file_size_limit();
        let (index, count) = match args.format {
            Format::Pvd => write_pvd(&fields)?,
        };
        print(format_args!("wrote {}, with {count} snapshot(s)\n", index.display()));
    }
    Ok(())
}
