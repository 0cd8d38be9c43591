//! `keelflow mesh`

use std::borrow::Cow;
use std::path::PathBuf;

use super::{launch, number, print};
use crate::fem::curved_excess;
use crate::mesh::{Description, describe, gmsh};
use crate::parallel::print_diagnostic;
use crate::{Error, Result};
use keelflow_cases::builtin_mesh;

#[derive(clap::Args)]
pub struct Args {
    /// A Gmsh file, or builtin:NAME
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn main(args: &Args) -> Result<()> {
    let origin = args.file.to_string_lossy();
    let bytes = match builtin_mesh(&origin) {
        Some(builtin) => builtin.map(|(_, bytes)| Cow::Borrowed(bytes)),
        None => std::fs::read(&args.file).map(Cow::Owned).map_err(|error| format!("cannot read the mesh: {error}")),
    };
    let bytes = bytes.map_err(|cause| Error::input(&origin, cause))?;
    if bytes.starts_with(crate::hdf5::SIGNATURE) {
        return Err(Error::input(
            origin,
            "this is an HDF5 file, not a Gmsh mesh; `keelflow check` sizes a case on a partition file",
        ));
    }
    let whole = gmsh::read(&bytes, &origin, Default::default())?;
    let mut mesh = describe(&whole);
    mesh.curved_volume += curved_excess(&whole.piece);
    if launch::speaks() {
        mesh.warnings.iter().for_each(|warning| print_diagnostic(format_args!("warning: {warning}")));
    }
    if args.json {
        print(serde_json::to_string_pretty(&mesh).map_err(|error| Error::Failed(error.to_string()))? + "\n");
    } else {
        rows(&mesh).iter().for_each(|(label, text)| print(format_args!("{label:11}{text}\n")));
    }
    Ok(())
}

fn point(x: &[f64]) -> String {
    format!("({})", x.iter().map(|&x| number(x)).collect::<Vec<_>>().join(", "))
}

fn rows(mesh: &Description) -> Vec<(&'static str, String)> {
    let kinds: Vec<_> = mesh.cell_types.iter().map(|(kind, count)| format!("{kind}: {count}")).collect();
    let periods: Vec<_> = mesh.periods.iter().map(|period| point(period)).collect();
    let periodic = format!("by {}, which leaves {} vertices", periods.join(" and "), mesh.vertices);
    let quality = &mesh.quality;
    let [shortest, longest] = [quality.shortest_edge, quality.longest_edge].map(number);
    let (worst, at) = (quality.worst, point(&quality.worst_at));
    let mut rows = vec![
        ("dimension", mesh.dimension.to_string()),
        ("cells", format!("{} ({})", mesh.cells, kinds.join(", "))),
        ("nodes", mesh.nodes.to_string()),
        ("volume", number(mesh.volume)),
        ("bounds", format!("{} to {}", point(&mesh.min), point(&mesh.max))),
        ("h", number(mesh.h)),
        ("edges", format!("{shortest} to {longest}, with a ratio of up to {:.1} in one cell", quality.aspect_ratio)),
        ("quality", format!("mean {:.3}, worst {worst:.3} at {at} (scaled Jacobian: 1 is regular)", quality.mean)),
        ("periodic", if periods.is_empty() { "no".into() } else { periodic }),
        ("boundary", format!("{} facets, {} of them in no group", mesh.boundary_facets, mesh.untagged_facets)),
    ];
    if mesh.curved_cells > 0 {
        let (cells, order, volume) = (mesh.curved_cells, mesh.order, number(mesh.curved_volume));
        rows.insert(4, ("curved", format!("{cells} cells of order {order}, with which the volume is {volume}")));
    }
    let measure = if mesh.dimension == 2 { "length" } else { "area" };
    for group in &mesh.groups {
        let name = group.name.as_ref().map(|name| format!(" \"{name}\"")).unwrap_or_default();
        let mut size = match group.boundary_facets {
            0 => "not on the boundary".into(),
            facets => format!("{facets} facets, {measure} {}", number(group.measure)),
        };
        let others =
            [(group.interior_facets, "interior"), (group.periodic_facets, "periodic"), (group.stray_facets, "stray")];
        size.extend(others.iter().filter(|other| other.0 > 0).map(|(count, kind)| format!("; {count} {kind} facets")));
        rows.push(("group", format!("{}{name}: {size}", group.number.unwrap_or_default())));
    }
    rows
}
