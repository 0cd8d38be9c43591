//! `keelflow cases`

use super::print;
use crate::case::text::suggestion;
use crate::{Error, Result};
use keelflow_cases::builtin_cases;

#[derive(clap::Args)]
pub struct Args {
    /// The case to print as a commented TOML file
    name: Option<String>,
}

pub fn main(args: &Args) -> Result<()> {
    let cases = builtin_cases();
    let Some(name) = &args.name else {
        let width = cases.iter().map(|case| case.name.len()).max().unwrap_or(0);
        cases.iter().for_each(|case| print(format_args!("{:width$}  {}\n", case.name, case.description)));
        return Ok(());
    };
    let unknown = || {
        let names: Vec<_> = cases.iter().map(|case| case.name).collect();
        let hint = suggestion(name, names.iter().copied());
        Error::input(name, format!("no such built-in case{hint}; the built-in cases are {}", names.join(", ")))
    };
    print(cases.iter().find(|case| case.name.eq_ignore_ascii_case(name)).ok_or_else(unknown)?.text);
    Ok(())
}
