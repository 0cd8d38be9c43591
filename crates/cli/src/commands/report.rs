//! `keelflow report`

use std::path::PathBuf;

use super::{launch, print};
use crate::Result;
use crate::report::{self, Settings, Slice};

#[derive(clap::Args)]
pub struct Args {
    /// The output folder of a run or a study, which may still be going
    #[arg(value_hint = clap::ValueHint::DirPath)]
    dir: PathBuf,
    /// Also save the pictures of the fields there, as PNG files
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    images: Option<PathBuf>,
    /// The side of a square picture
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = clap::value_parser!(u32).range(16..=4096))]
    pixels: u32,
    /// The plane that shows a 3D field; without a value, the one through the middle [default: z]
    #[arg(long, value_name = "AXIS[=VALUE]", value_parser = parse_slice)]
    slice: Option<Slice>,
}

fn parse_slice(text: &str) -> Result<Slice, &'static str> {
    const HINT: &str = "give x, y or z, or a plane such as y=0.25";
    let (name, at) = text.split_once('=').map_or((text, None), |(name, at)| (name, Some(at.trim().parse::<f64>())));
    let axis = ["x", "y", "z"].iter().position(|axis| axis.eq_ignore_ascii_case(name.trim())).ok_or(HINT)?;
    Ok(Slice { axis, at: at.map(|at| at.ok().filter(|at| at.is_finite()).ok_or(HINT)).transpose()? })
}

pub fn main(args: &Args) -> Result<()> {
    // Under a launcher, one process writes the page.
    if launch::speaks() {
        let settings =
            Settings { images: args.images.clone(), pixels: args.pixels, slice: args.slice.unwrap_or_default() };
        print(format_args!("wrote {}\n", report::write(&args.dir, &settings)?.display()));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn fuzz_slices() {
        keelflow_fuzz::fuzz(&[b"y=0.25", b"z"], &["=", "X", " ", "e9", "-"], |bytes| {
            let slice = super::parse_slice(&String::from_utf8_lossy(bytes));
            slice.inspect(|slice| assert!(slice.axis < 3 && slice.at.is_none_or(f64::is_finite))).is_ok()
        });
    }
}
