//! From a file or a built-in name to a [`Case`].

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::document::{self, Entry, Value};
use super::expr::{Program, Variable, check_name};
use super::section::{NOT_NEGATIVE, Reader, Section};
use super::text::{decode, suggestion};
use super::{
    Case, Expr, MeshSource, boundary_table, builtin_cases, keys, mesh_table, monitor_table, scalar_table, scheme_table,
    stored, table_file, tables, time_table,
};
use crate::{Error, Result};

const LARGEST_FILE: u64 = 4 << 20;
const DEFAULT_VISCOSITY: f64 = 1e-3;

/// Reads a file, or else a built-in case, and applies options of the form `KEY=VALUE`.
pub fn load(name_or_path: &str, sets: &[String]) -> Result<Case> {
    let path = Path::new(name_or_path);
    let builtin = builtin_cases().into_iter().find(|case| case.name.eq_ignore_ascii_case(name_or_path));
    match builtin {
        Some(case) if !path.is_file() => from_text(case.text, case.name, Path::new(""), sets),
        _ => {
            let text = read_file(path).map_err(|cause| Error::input(name_or_path, cause))?;
            from_text(&text, name_or_path, path.parent().unwrap_or(Path::new("")), sets)
        }
    }
}

/// Reads a built-in case, even if a file has its name.
pub fn load_builtin(name: &str, sets: &[String]) -> Result<Case> {
    let case = builtin_cases().into_iter().find(|case| case.name == name);
    from_text(case.ok_or_else(|| Error::input(name, "no such built-in case"))?.text, name, Path::new(""), sets)
}

/// Reads a case whose paths are relative to `base_dir`. Messages call it `origin`.
pub fn from_text(text: &str, origin: &str, base_dir: &Path, sets: &[String]) -> Result<Case> {
    let mut entries = document::parse(text, origin)?;
    stored::find_files(&mut entries, text, base_dir);
    for option in sets {
        document::set(&mut entries, option)?;
    }
    let scalars = keys::scalar_names(&entries);
    keys::check(&entries, "", &scalars)?;

    // Constants may use `nu` and the viscosity may use constants: read both twice, first with `nu` unknown.
    let new_reader = || Reader { origin: origin.to_owned(), base_dir: base_dir.to_owned(), ..Reader::default() };
    let (mut trial, mut reader) = (new_reader(), new_reader());
    trial.scope.tables = table_file::read(&Section::root(&reader, &entries).table("tables"))?;
    reader.scope.tables.clone_from(&trial.scope.tables);
    reader.scope.scalars = scalars;
    define_constants(&mut trial, &entries)?;
    reader.scope.nu = viscosity(&Section::root(&trial, &entries).table("flow"))?.constant();
    define_constants(&mut reader, &entries)?;

    let root = Section::root(&reader, &entries);
    let mesh = mesh_table::read(&root.table("mesh"), base_dir)?;
    let (scheme, quadrature) = scheme_table::read(&root.table("scheme"))?;
    let (flow, scalars) = (root.table("flow"), scalar_table::read(&root)?);
    let mut case = Case {
        origin: origin.to_owned(),
        mesh,
        flow: tables::flow(&flow, viscosity(&flow)?, &scheme, &scalars)?,
        boundaries: boundary_table::read(&root.table("boundary"), &scalars)?,
        time: time_table::read(&root.table("time"), &scheme, &scalars)?,
        scheme,
        quadrature,
        solver: tables::solver(&root.table("solver"))?,
        exact: tables::exact(&root.table("exact"), &scalars)?,
        monitor: monitor_table::read(&root.table("monitor"))?,
        average: tables::average(&root)?,
        output: tables::output(&root.table("output"))?,
        scalars,
        is_coupled: false,
        table_hashes: reader
            .scope
            .tables
            .iter()
            .map(|table| (format!("tables.{}", table.name), xxh3_64(bytemuck::cast_slice(&table.rows))))
            .collect(),
        warnings: Vec::new(),
        record: reader.record.take(),
        periodic_place: root.table("mesh").place("periodic"),
    };
    stored::record_plain_paths(&mut case);
    warn_of_unused_options(&root.table("constants"));
    case.warnings = reader.warnings.take();
    case.flow.viscosity_at(0.0)?;
    if let MeshSource::Box(spec) = &case.mesh.source {
        case.check_dimension(spec.cell.dim())?;
    }
    Ok(case)
}

fn read_file(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes)).map_err(|error| {
        let names: Vec<_> = builtin_cases().iter().map(|case| case.name).collect();
        match error.kind() {
            ErrorKind::NotFound => {
                let hint = suggestion(&path.to_string_lossy(), names.iter().copied());
                format!("no such file or built-in case{hint}; the built-in cases are {}", names.join(", "))
            }
            ErrorKind::IsADirectory => "this is a folder, not a case file".into(),
            _ => format!("cannot read the case: {error}"),
        }
    })?;
    if bytes.starts_with(b"$MeshFormat") {
        return Err("this is a Gmsh mesh, not a case: name it as mesh.file in a case".into());
    }
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(format!("the file is too large for a case: over {} MB", LARGEST_FILE >> 20));
    }
    Ok(decode(&bytes)?.into_owned())
}

fn define_constants(reader: &mut Reader, entries: &[Entry]) -> Result<()> {
    let Some(Value::Table(constants)) = entries.iter().find(|entry| entry.name == "constants").map(|e| &e.value) else {
        return Ok(());
    };
    for entry in constants {
        check_name(&entry.name).map_err(|cause| entry.error(cause))?;
        if entry.name == "e" && reader.scope.used_euler.get() {
            reader.warn(entry.place(), "a constant above uses `e`, which is Euler's number there; move this one up");
        }
        let program = reader.compile(entry, &entry.value, &Variable::ALL)?;
        reader.scope.define(&entry.name, program);
        Section::root(reader, entries).table("constants").record(&entry.name, &entry.value);
    }
    Ok(())
}

fn viscosity(flow: &Section) -> Result<Expr> {
    let Some(entry) = flow.get_or("viscosity", Value::Float(DEFAULT_VISCOSITY)) else {
        flow.reader.warn(flow.place("viscosity"), format!("is not given, so it is {DEFAULT_VISCOSITY}"));
        return Ok(Expr::new(Program::number(DEFAULT_VISCOSITY), String::new(), flow.place("viscosity")));
    };
    let viscosity = flow.reader.expression(entry, &entry.value, &[Variable::T])?;
    viscosity.constant().map(|nu| NOT_NEGATIVE.check(entry, nu)).transpose()?;
    Ok(viscosity)
}

/// Any name is a valid constant, so a slip in `--set constants.NAME` would otherwise change nothing, in silence.
fn warn_of_unused_options(constants: &Section) {
    for entry in constants.entries.iter().filter(|entry| entry.is_set() && !constants.reader.scope.is_used(&entry.name))
    {
        let others = constants.entries.iter().filter(|other| !other.is_set()).map(|other| other.name.as_str());
        constants.reader.warn(entry.place(), format!("nothing uses this constant{}", suggestion(&entry.name, others)));
    }
}
