//! The `[mesh]` table.

use std::path::Path;

use super::builtin::MESHES;
use super::document::{Entry, Value};
use super::expr::Variable;
use super::section::{MANY, Section, choose, items};
use super::text::quote;
use super::{BoxSpec, CellKind, MeshSource, MeshSpec, Pattern, VectorExpr};
use crate::Result;

pub fn read(table: &Section, base_dir: &Path) -> Result<MeshSpec> {
    let replaced_file = table.peek("file").and_then(|entry| Some(base_dir.join(entry.replaced.as_ref()?)));
    let (source, place) = match table.take("file") {
        Some(entry) => (file(table, entry)?, entry.place()),
        None => (MeshSource::Box(read_box(table)?), table.place("n")),
    };
    let map = if let MeshSource::Box(shape) = &source { map(table, shape.cell.dim())? } else { None };
    let mut periodic = [false; 3];
    if let Some(entry) = table.get_or("periodic", Value::List(Vec::new())) {
        for axis in items(&entry.value) {
            periodic[choose(entry, axis, &[("x", 0), ("y", 1), ("z", 2)])?.1] = true;
        }
    }
    let refine = table.count_or("refine", 0, 0..=20)? as u32;
    let curved = match source {
        MeshSource::File(_) if table.peek("curved").is_none() || table.says("curved", "auto") => {
            table.choice("curved", &[("auto", None)])?
        }
        MeshSource::File(_) => Some(table.flag("curved", true)?),
        _ => {
            table.ignore("curved", "only a mesh file can have curved cells");
            None
        }
    };
    table.overrule("file", &["cell", "pattern", "seed", "n", "min", "max", "map"]);
    table.ignore_rest("the mesh comes from mesh.file");
    Ok(MeshSpec { source, replaced_file, periodic, refine, curved, map, place })
}

fn map(table: &Section, dim: usize) -> Result<Option<VectorExpr>> {
    let Some(entry) = table.get("map") else { return Ok(None) };
    let coordinates = &[Variable::X, Variable::Y, Variable::Z][..dim];
    let map = table.reader.components(entry, |item| table.reader.expression(entry, item, coordinates))?;
    if map.len() != dim {
        return Err(entry.error(format!("must have {dim} entries, since mesh.cell is {dim}D, not {}", map.len())));
    }
    Ok(Some(map))
}

fn file(table: &Section, entry: &Entry) -> Result<MeshSource> {
    let text = match &entry.value {
        Value::Text(text) if !text.trim().is_empty() => text,
        other => return Err(entry.error(format!("must be a path, not {}", other.describe()))),
    };
    if let Some(builtin) = builtin_mesh(text) {
        let (name, bytes) = builtin.map_err(|cause| entry.error(cause))?;
        table.record("file", Value::Text(format!("builtin:{name}")));
        return Ok(MeshSource::Builtin(name.to_owned(), bytes));
    }
    Ok(MeshSource::File(table.path_in(entry, text)?))
}

/// The name and the bytes of an embedded mesh, if `text` has the form `builtin:NAME`.
pub fn builtin_mesh(text: &str) -> Option<Result<(&'static str, &'static [u8]), String>> {
    let (_, name) = text.split_once(':').filter(|(prefix, _)| prefix.eq_ignore_ascii_case("builtin"))?;
    Some(MESHES.iter().copied().find(|mesh| mesh.0.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let names: Vec<_> = MESHES.iter().map(|mesh| mesh.0).collect();
        format!("there is no built-in mesh {}; there are: {}", quote(name), names.join(", "))
    }))
}

fn read_box(table: &Section) -> Result<BoxSpec> {
    use CellKind::{Hex, Quad, Tet, Triangle};
    let reader = table.reader;
    let cell = table.choice("cell", &[("triangle", Triangle), ("quad", Quad), ("tet", Tet), ("hex", Hex)])?;
    let patterns = [("uniform", Pattern::Uniform), ("union-jack", Pattern::UnionJack), ("delaunay", Pattern::Delaunay)];
    let pattern = table.choice("pattern", &patterns)?;
    if pattern != Pattern::Uniform && cell != Triangle {
        return Err(table.error("pattern", "only triangles have patterns other than `uniform`"));
    }
    let seed = table.count_or("seed", 0, 0..=MANY)?;
    if seed != 0 && pattern != Pattern::Delaunay {
        reader.warn(table.place("seed"), "ignored, since mesh.pattern is not `delaunay`");
    }

    let dim = cell.dim();
    let check_length = |entry: &Entry| match &entry.value {
        Value::List(items) if items.len() != dim => {
            Err(entry.error(format!("must have {dim} entries, since mesh.cell is {dim}D, not {}", items.len())))
        }
        _ => Ok(()),
    };

    let entry = table.get("n").ok_or_else(|| table.error("n", "is missing: give the cells per side, or mesh.file"))?;
    check_length(entry)?;
    let mut n = [1; 3];
    for (count, value) in n[..dim].iter_mut().zip(items(&entry.value).iter().cycle()) {
        *count = reader.count(entry, value, 1..=MANY)?;
    }
    if n.iter().map(|&count| count as f64).product::<f64>() > MANY as f64 {
        return Err(entry.error("the mesh is too large for the memory of any machine"));
    }

    let corner = |name: &str, default: i64| -> Result<[f64; 3]> {
        let mut x = [0.0; 3];
        x[..dim].fill(default as f64);
        if let Some(entry) = table.get_or(name, Value::List(vec![Value::Integer(default); dim])) {
            check_length(entry)?;
            x[..dim].copy_from_slice(&reader.components(entry, |item| reader.real(entry, item))?);
        }
        Ok(x)
    };
    let (min, max) = (corner("min", 0)?, corner("max", 1)?);
    for axis in 0..dim {
        let (low, high) = (min[axis], max[axis]);
        let fault = if high <= low {
            "mesh.max must be above mesh.min"
        } else if !(1e-30..1e30).contains(&(high - low)) {
            "the sides of the box must be between 1e-30 and 1e30 long"
        } else if (high - low) / (n[axis] as f64) < 1e-12 * low.abs().max(high.abs()) {
            "the cells are too small for the precision of their coordinates"
        } else {
            continue;
        };
        return Err(table.error("max", format!("{fault}: {} runs from {low:?} to {high:?}", ["x", "y", "z"][axis])));
    }
    Ok(BoxSpec { cell, pattern, seed, n, min, max })
}
