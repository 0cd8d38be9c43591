//! From `--vary` options to the runs of a study.

use std::collections::BTreeSet;
use std::path::Path;

use crate::case::Case;
use crate::case::text::quote;
use crate::output::CHECKPOINTS;
use crate::output::checkpoint::{self, Identity};
use crate::parallel::Comm;
use crate::run::{Plan, Schedule};
use crate::{Error, Result};

const MOST_MEMBERS: usize = 10_000;
const LONGEST_FOLDER: usize = 100;

/// One `--vary KEY=A,B,C`.
pub struct Axis {
    pub key: String,
    values: Vec<String>,
}

/// Splits at the commas outside brackets and quotes. `None` if those do not close.
fn split(list: &str) -> Option<Vec<&str>> {
    let (mut depth, mut quoted, mut escaped) = (0, None, false);
    let is_separator = |c: char| {
        match (quoted, c) {
            _ if std::mem::take(&mut escaped) => {}
            (Some('"'), '\\') => escaped = true,
            (Some(mark), _) => quoted = Some(mark).filter(|&mark| mark != c),
            (None, '"' | '\'') => quoted = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth -= 1,
            (None, _) => return c == ',' && depth == 0,
        }
        false
    };
    let values = list.split(is_separator).map(str::trim).collect();
    (depth == 0 && quoted.is_none()).then_some(values)
}

impl Axis {
    fn parse(option: &str) -> Result<Self> {
        let refuse = |cause: &str| Error::input(format!("--vary {}", quote(option)), cause);
        let (key, list) = option
            .split_once('=')
            .filter(|(key, _)| !key.trim().is_empty())
            .ok_or_else(|| refuse("expected KEY=A,B,C, as in mesh.n=16,32,64"))?;
        let values = split(list).ok_or_else(|| refuse("a bracket or a quote is not closed"))?;
        if values.contains(&"") {
            return Err(refuse("a value is empty"));
        }
        if values.iter().collect::<BTreeSet<_>>().len() < values.len() {
            return Err(refuse("a value is given twice"));
        }
        Ok(Self { key: key.trim().into(), values: values.into_iter().map(String::from).collect() })
    }

    pub fn parse_all(options: &[String]) -> Result<Vec<Self>> {
        let axes = options.iter().map(|option| Self::parse(option)).collect::<Result<Vec<_>>>()?;
        if let Some(twice) = (1..axes.len()).find(|&k| axes[..k].iter().any(|axis| axis.key == axes[k].key)) {
            return Err(Error::input(format!("--vary {}", axes[twice].key), "is given twice; list its values in one"));
        }
        let count = axes.iter().map(|axis| axis.values.len() as f64).product::<f64>();
        if count > MOST_MEMBERS as f64 {
            return Err(Error::input("--vary", format!("gives {count} runs, but a study has at most {MOST_MEMBERS}")));
        }
        Ok(axes)
    }

    pub fn varies(&self) -> bool {
        self.values.len() > 1
    }
}

/// One run of a study.
pub struct Member {
    /// Of each axis.
    pub values: Vec<String>,
    /// `KEY=VALUE` of each axis.
    pub label: String,
    pub folder: String,
    pub case: Case,
    /// The step, if it is fixed.
    pub dt: Option<f64>,
    pub end: Option<f64>,
    pub mesh: Identity,
}

/// A name that depends on the values alone, so that a resumed study may have more of them.
fn folder_name(options: &[String]) -> String {
    let exact = options.join("_");
    let safe = |c: char| if c.is_ascii_alphanumeric() || "=.-+_".contains(c) { c } else { '_' };
    let name: String = exact.chars().map(safe).take(LONGEST_FOLDER).collect();
    if name == exact {
        return name;
    }
    format!("{name}-{:08x}", xxhash_rust::xxh3::xxh3_64(exact.as_bytes()) as u32)
}

/// Every combination of the values, with the last axis running fastest, each checked on its mesh. Collective.
///
/// `resumed` is the folder of a study that goes on.
pub fn members(comm: Comm, case: &str, sets: &[String], axes: &[Axis], resumed: Option<&Path>) -> Result<Vec<Member>> {
    let combinations = axes.iter().fold(vec![Vec::new()], |heads: Vec<Vec<String>>, axis| {
        let extend = |head: &Vec<String>, value: &String| head.iter().chain([value]).cloned().collect();
        heads.iter().flat_map(|head| axis.values.iter().map(move |value| extend(head, value))).collect()
    });
    let mut warned = BTreeSet::new();
    let member = |values: Vec<String>| {
        let options: Vec<String> = axes.iter().zip(&values).map(|(axis, v)| format!("{}={v}", axis.key)).collect();
        let label = options.join(" ");
        let as_typed = |text: String| {
            axes.iter()
                .fold(text, |text, Axis { key, .. }| text.replace(&format!("--set {key}"), &format!("--vary {key}")))
        };
        let in_member = |error: Error| Error::Remote {
            status: error.exit_status(),
            message: format!("{} (in the run with {label})", as_typed(error.to_string())),
        };
        let case = comm.agree(keelflow_cases::load(case, &[sets, &options[..]].concat())).map_err(in_member)?;
        for warning in case.warnings.iter().filter(|&warning| warned.insert(warning.clone())) {
            comm.warn(as_typed(warning.clone()));
        }
        let checkpoints = resumed.map(|out| out.join(folder_name(&options)).join(CHECKPOINTS));
        let earlier = checkpoints.map_or(Ok(None), |folder| checkpoint::mesh_of(comm, &folder))?;
        let plan = Plan::resuming(comm, &case, comm.size(), &|estimate| estimate.admit(comm, &case), earlier)
            .map_err(in_member)?;
        plan.check_data(&case, earlier.is_some()).map_err(in_member)?;
        let dt = if let Schedule::Fixed { dt, end } = plan.schedule { Some(dt.min(end)) } else { None };
        Ok(Member {
            folder: folder_name(&options),
            values,
            label,
            case,
            dt,
            end: plan.schedule.end(),
            mesh: Identity::of(&plan.mesh),
        })
    };
    combinations.into_iter().map(member).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_outer_commas_separate_values() {
        let list = r#"[1, 2], min(h, 0.1) ,"a\",b",'c,\',{x = 1, y = 2}"#;
        assert_eq!(split(list).unwrap(), ["[1, 2]", "min(h, 0.1)", r#""a\",b""#, r"'c,\'", "{x = 1, y = 2}"]);
        assert!(["[1,2", "1),2", "\"a,b"].iter().all(|list| split(list).is_none()));
    }

    #[test]
    fn folders_are_plain_and_distinct() {
        let name = |option: &str| folder_name(&[option.into()]);
        assert_eq!(name("mesh.n=16"), "mesh.n=16");
        assert_ne!(name("time.dt=h/2"), name("time.dt=h*2"));
        assert!(!name("mesh.file=../a:b").contains(['/', ':']) && name(&"x".repeat(999)).len() < 120);
    }

    #[test]
    fn fuzz_axes() {
        let samples = ["mesh.n=16,32,64", "flow.force=[0, \"if(x, 1, 2)\"], {a = 'b,\\'}"];
        keelflow_fuzz::fuzz(&samples.map(str::as_bytes), &["[", "]", "\"", "'", "\\", ",", "=", "é"], |bytes| {
            let axis = super::Axis::parse(&String::from_utf8_lossy(bytes));
            axis.inspect(|axis| assert!(!axis.values.is_empty() && !axis.key.is_empty())).is_ok()
        });
    }
}
