//! A mesh cut into parts ahead of time, so that each rank of a run reads only its own.
//!
//! Each cell is stored once, in the part that owns its first corner. A row of `points` or `cells` is the
//! little-endian bytes of a [`Point`] or a [`Cell`], so a change of either type is a new version of the format.
//!
//! Version 2 adds `curves`, the words of the curved cells, and `curve_parts`, where each part lies in them. A mesh without
//! curved cells is still written as version 1.

use std::io::Read;
use std::path::Path;

use bytemuck::{Pod, Zeroable, cast_slice, pod_collect_to_vec};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::coverage::Interior;
use super::curve::{Curves, from_words, to_words};
use super::local::z_order;
use super::partition_walls::{Opened, Source};
use super::spread::{Loader, Spread, refined, spread_grid};
use super::vector::{Vector, bounds, norm};
use super::{Adjacency, Cell, Labels, Piece, Point, Size};
use crate::case::{BoxSpec, Case, CellKind, MeshSource, MeshSpec, Pattern};
use crate::hdf5::{Format, SIGNATURE, Shared, disk};
use crate::parallel::{BlockOrder, Blocks, Comm, number_keys};
use crate::{Error, Result};

const FORMAT: Format = Format { name: "partition", version: 2 };
const POINT_WORDS: usize = 6;
const CELL_WORDS: usize = 7;
const PART_WORDS: usize = 5;
const _: () = assert!(size_of::<Point>() == 8 * POINT_WORDS && size_of::<Cell>() == 8 * CELL_WORDS);

#[derive(Serialize, Deserialize)]
struct Header {
    labels: Labels,
    parts: usize,
    /// A `CellKind`.
    kind: usize,
    cells: u64,
    vertices: u64,
    grid: Option<StoredGrid>,
    source: Option<Source>,
}

#[derive(Serialize, Deserialize)]
struct StoredGrid {
    union_jack: bool,
    n: [u64; 3],
    corners: [Vector; 2],
    periodic: [bool; 3],
}

/// A row of `parts`: where a part lies in `points` and in `cells`. Its cells count points from its first.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Part {
    first_point: u64,
    points: u64,
    first_cell: u64,
    cells: u64,
    checksum: u64,
}

/// What was written.
pub struct Partitioned {
    pub cells: u64,
    /// The cells of the largest part.
    pub largest: u64,
}

fn checksum(points: &[Point], cells: &[Cell]) -> u64 {
    xxh3_64_with_seed(cast_slice(cells), xxh3_64(cast_slice(points)))
}

/// Whether a file starts as HDF5 files do. Collective.
pub(super) fn is_hdf5(comm: Comm, path: &Path) -> bool {
    let mut start = [0; 8];
    // Reading from a pipe would take the bytes away from the Gmsh reader.
    let is_read = comm.is_root()
        && path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
    comm.any(is_read && start == *SIGNATURE)
}

/// Refuses to write over a file of another kind. Collective.
pub(super) fn check_replaceable(comm: Comm, path: &Path) -> Result<()> {
    if comm.any(comm.is_root() && path.exists()) && FORMAT.header::<Header>(comm, path).is_err() {
        return Err(Error::input(path.display(), "exists and is no partition file; choose another --out"));
    }
    Ok(())
}

/// Writes the mesh of a case, whose vertices have been dealt to `parts` owners. Collective.
pub(super) fn write(comm: Comm, case: &Case, spread: Spread, parts: usize, path: &Path) -> Result<Partitioned> {
    let Spread { mut piece, labels, grid } = spread;
    let blocks = Blocks::new(comm, parts as u64, 1);
    let part_of = |piece: &Piece, cell: usize| piece.points[piece.cells[cell].corners[0] as usize].owner;
    piece.send(comm, |piece, cell, ranks| ranks.push(blocks.holder(part_of(piece, cell))));
    let mine = blocks.of_rank(comm.rank());
    let members = |cell: usize| [(part_of(&piece, cell) - mine.start) as u32];
    let members = Adjacency::inverse((mine.end - mine.start) as usize, piece.cells.len(), members);

    let (mut table, mut stored) = (Vec::new(), Piece::default());
    let (mut curve_table, mut words) = (Vec::new(), Vec::new());
    for Piece { points, cells, curves } in (0..members.rows()).map(|part| piece.select(members.row(part))) {
        let own = to_words(&curves);
        curve_table.push([words.len() as u64, own.len() as u64, xxh3_64(cast_slice(&own))]);
        words.extend(own);
        let [first_point, first_cell] = [stored.points.len(), stored.cells.len()].map(|count| count as u64);
        let checksum = checksum(&points, &cells);
        table.push(Part { first_point, points: points.len() as u64, first_cell, cells: cells.len() as u64, checksum });
        stored.points.extend(points);
        stored.cells.extend(cells);
    }
    let (first_point, points) = comm.offset(stored.points.len() as u64);
    let (first_cell, cells) = comm.offset(stored.cells.len() as u64);
    let (first_word, all_words) = comm.offset(words.len() as u64);
    curve_table.iter_mut().for_each(|row| row[0] += first_word);
    for part in &mut table {
        (part.first_point, part.first_cell) = (part.first_point + first_point, part.first_cell + first_cell);
    }
    let [kind, vertices, largest] = comm.max([
        stored.cells.iter().find(|cell| cell.id.0 == 0).map_or(0, |cell| cell.kind.into()),
        stored.points.iter().map(|point| point.vertex.0 + 1).max().unwrap_or(0),
        table.iter().map(|part| part.cells).max().unwrap_or(0),
    ]);
    // A mapped box is stored as any other mesh.
    let grid = grid.filter(|grid| !grid.is_mapped).map(|grid| StoredGrid {
        union_jack: grid.spec.pattern == Pattern::UnionJack,
        n: grid.spec.n,
        corners: [grid.spec.min, grid.spec.max],
        periodic: grid.periodic,
    });
    let source = match &case.mesh.source {
        MeshSource::File(file) if !is_hdf5(comm, file) => {
            Some(Source { file: file.to_string_lossy().into_owned(), refine: case.mesh.refine })
        }
        _ => None,
    };
    let is_curved = labels.curve_order > 0;
    let header = Header { labels, parts, kind: kind as usize, cells, vertices, grid, source };
    let mut shapes =
        vec![("parts", parts as u64, PART_WORDS), ("points", points, POINT_WORDS), ("cells", cells, CELL_WORDS)];
    shapes.extend([("curve_parts", parts as u64, 3), ("curves", all_words, 1)].into_iter().filter(|_| is_curved));

    let folder = path.parent().unwrap_or(Path::new(""));
    comm.on_root(|| std::fs::create_dir_all(folder).map_err(|cause| disk::cannot_write(folder, cause)))?;
    disk::replace_together(comm, path, |draft| {
        let bytes = shapes.iter().map(|&(_, rows, width)| 8 * rows * width as u64).sum();
        Format { version: 1 + u32::from(is_curved), ..FORMAT }.create(comm, draft, &header, bytes, |file| {
            shapes.iter().try_for_each(|&(name, rows, width)| file.add_fixed::<u64>(name, rows, Some(width)))
        })?;
        Shared::fill(comm, draft, |file| {
            file.write::<u64>("parts", mine.start, cast_slice(&table))?;
            file.write::<u64>("points", first_point, cast_slice(&stored.points))?;
            if is_curved {
                file.write("curve_parts", mine.start, curve_table.as_flattened())?;
                file.write("curves", first_word, &words)?;
            }
            file.write::<u64>("cells", first_cell, cast_slice(&stored.cells))
        })
    })?;
    Ok(Partitioned { cells, largest })
}

/// The curved cells in some parts. Collective.
fn read_curves(comm: Comm, file: &Shared, path: &Path, parts: std::ops::Range<u64>) -> Result<Curves> {
    let table = file.read::<u64>("curve_parts", parts.start, 3 * (parts.end - parts.start) as usize)?;
    let table: &[[u64; 3]] = table.as_chunks().0;
    let count = table.iter().fold(0usize, |sum, row| sum.saturating_add(row[1] as usize));
    let words = file.read::<u64>("curves", table.first().map_or(0, |row| row[0]), count)?;
    let mut rest = &words[..];
    comm.agree(parts.zip(table).try_for_each(|(number, &[_, count, checksum])| {
        let is_whole = rest.split_off(..count as usize).is_some_and(|own| xxh3_64(cast_slice(own)) == checksum);
        if is_whole { Ok(()) } else { Err(Error::file(path, format!("the curves of part {number} fail the checksum"))) }
    }))?;
    comm.agree(from_words(&words).ok_or_else(|| Error::file(path, "its curves are damaged")))
}

/// Reads this rank's share of the parts. Collective.
fn read_parts(comm: Comm, path: &Path, parts: usize, is_curved: bool) -> Result<Piece> {
    let (file, mine) = (Shared::open(comm, path)?, Blocks::new(comm, parts as u64, 1).of_rank(comm.rank()));
    let table: Vec<Part> =
        pod_collect_to_vec(&file.read::<u64>("parts", mine.start, (mine.end - mine.start) as usize * PART_WORDS)?);
    let words = |count: fn(&Part) -> u64, width: usize| {
        table.iter().fold(0usize, |sum, part| sum.saturating_add(count(part) as usize)).saturating_mul(width)
    };
    let first = table.first().copied().unwrap_or(Part::zeroed());
    let mut piece = Piece {
        points: pod_collect_to_vec(&file.read::<u64>("points", first.first_point, words(|p| p.points, POINT_WORDS))?),
        cells: pod_collect_to_vec(&file.read::<u64>("cells", first.first_cell, words(|p| p.cells, CELL_WORDS))?),
        curves: if is_curved { read_curves(comm, &file, path, mine.clone())? } else { Curves::new() },
    };
    let (mut point, mut cell) = (0, 0);
    comm.agree(mine.zip(&table).try_for_each(|(number, part)| {
        let cells = &mut piece.cells[cell..][..part.cells as usize];
        if checksum(&piece.points[point..][..part.points as usize], cells) != part.checksum {
            return Err(Error::file(path, format!("part {number} fails the checksum")));
        }
        cells.iter_mut().for_each(|cell| *cell = cell.renumbered(|p| p + point as u32));
        (point, cell) = (point + part.points as usize, cell + part.cells as usize);
        Ok(())
    }))?;
    piece.tidy();
    Ok(piece)
}

/// Deals the vertices evenly to another number of owners: in the order of the stored parts, and along the Z-order
/// curve within each. Collective.
fn deal_again(comm: Comm, piece: &mut Piece, header: &Header, owners: usize) {
    let ids: Vec<_> = piece.points.iter().map(|point| point.vertex).collect();
    let [low, high] = bounds(piece.points.iter().map(|point| point.x));
    let bounds = [comm.min(low), comm.max(high)];
    // The copies of a periodic vertex must agree on one place. A real holds 53 bits of it.
    let mut places: Vec<f64> = piece.points.iter().map(|point| (z_order(point.x, bounds) >> 10) as f64).collect();
    let mut order = BlockOrder::new(comm, &ids, Blocks::new(comm, header.vertices, 1));
    let mut block = vec![0.0; order.block().count()];
    order.gather(1, &places, &mut block);
    order.scatter(1, &block, &mut places);
    let keys: Vec<_> = piece.points.iter().zip(places).map(|(p, place)| [p.owner, place as u64, p.vertex.0]).collect();
    let (numbers, total) = number_keys(comm, &keys, header.parts as u64);
    for (point, number) in piece.points.iter_mut().zip(numbers) {
        point.owner = (u128::from(number.0) * owners as u128 / u128::from(total)) as u64;
    }
}

/// The mesh of a partition file, refined as the case says. Collective.
pub(super) fn read(loader: &mut Loader, path: &Path) -> Result<Spread> {
    let Loader { comm, case, parts, admit, interior, .. } = *loader;
    let spec = &case.mesh;
    let bad = |error: Error| Error::input(&spec.place, error);
    let mut header: Header = FORMAT.header(comm, path).map_err(bad)?;
    let kind = *CellKind::ALL.get(header.kind).ok_or_else(|| bad(Error::file(path, "its kind of cell is unknown")))?;
    let is_paired = |axis: usize| header.labels.periods.iter().any(|&period| period[axis].abs() > 0.5 * norm(period));
    if let Some(axis) = (0..header.labels.dim).find(|&axis| spec.periodic[axis] && !is_paired(axis)) {
        let cause = format!("is not periodic along {}; partition the case again", ["x", "y", "z"][axis]);
        return Err(bad(Error::file(path, cause)));
    }
    let opened = Opened { case, path, parts: header.parts, source: header.source.as_ref() };
    opened.recover_tags(comm, &mut header.labels);
    opened.check_no_extra_walls(&header.labels)?;
    if interior == Interior::Cut {
        opened.check_no_missing_walls(&header.labels)?;
    }
    let mut size =
        Size { serial_cells: 0.0, ..refined(kind, header.cells as f64, header.vertices as f64, spec.refine) };
    let grid = header.grid.as_ref().map(|&StoredGrid { union_jack, n, corners: [min, max], periodic }| {
        let pattern = if union_jack { Pattern::UnionJack } else { Pattern::Uniform };
        super::Grid::new(BoxSpec { cell: kind, pattern, seed: 0, n, min, max }, periodic)
    });
    if let Some(grid) = &grid {
        if header.parts != parts || spec.refine > 0 {
            // A box is cut anew in no time, and keeps its structure that way.
            return spread_grid(comm, &MeshSpec { periodic: grid.periodic, ..spec.clone() }, &grid.spec, parts, admit);
        }
        size.translation_invariant = grid.is_translation_invariant();
    }
    admit(size)?;
    if spec.curved == Some(false) {
        header.labels.curve_order = 0;
    } else if spec.curved == Some(true) && header.labels.curve_order == 0 {
        loader
            .warnings
            .push(format!("{}: mesh.curved is true, but this partition file has no curved cells", path.display()));
    }
    let mut piece = read_parts(comm, path, header.parts, header.labels.curve_order > 0).map_err(bad)?;
    loader.warnings.extend(opened.doubt(comm, &header.labels, &piece));
    if header.parts != parts {
        deal_again(comm, &mut piece, &header, parts);
        piece.send(comm, |piece, c, ranks| {
            ranks.push(piece.points[piece.cells[c].corners[0] as usize].owner as usize % comm.size())
        });
    }
    (0..spec.refine).for_each(|_| piece.refine(comm, &header.labels.periods));
    Ok(Spread { piece, labels: header.labels, grid })
}
