//! The sections of MSH 2.2. Counts and `$Periodic` are text in binary files too.

use std::collections::BTreeSet;

use super::SPLIT;
use super::contents::{Contents, group_number};
use super::cursor::{Binary, Cursor};
use super::element::ElementType;
use crate::Result;
use crate::mesh::Cell;

/// Reads the open section, or skips it if it is not about the mesh.
pub fn read_section(cursor: &mut Cursor, binary: Option<Binary>, contents: &mut Contents) -> Result<()> {
    match cursor.section.as_str() {
        "Nodes" | "ParametricNodes" => nodes(cursor, binary, contents),
        "Elements" => elements(cursor, binary, contents),
        "Periodic" => periodic(cursor, contents),
        _ => cursor.skip_section(),
    }
}

fn nodes(cursor: &mut Cursor, binary: Option<Binary>, contents: &mut Contents) -> Result<()> {
    let (count, parametric) = (cursor.count("nodes", 4)?, cursor.section != "Nodes");
    cursor.switch_to(binary);
    let (mut tags, mut points) = (Vec::with_capacity(count), Vec::with_capacity(count));
    for _ in 0..count {
        tags.push(cursor.size()?);
        points.push(cursor.point()?);
        if parametric {
            let (dim, _entity) = (cursor.dimension()?, cursor.int()?);
            cursor.skip_reals(dim % 3)?;
        }
    }
    contents.set_nodes(cursor, tags, points)
}

fn elements(cursor: &mut Cursor, binary: Option<Binary>, contents: &mut Contents) -> Result<()> {
    let mut left = cursor.count("elements", 3)? as u64;
    cursor.switch_to(binary);
    let mut groups: [Vec<u32>; 4] = contents.cells.each_ref().map(|cells| vec![0; cells.len()]);
    let (mut owners, mut partitions) = (BTreeSet::new(), BTreeSet::new());
    let mut tags = Vec::new();
    while left > 0 {
        // Text has the type and the count of tags in each element, and binary once for a run of them.
        let text_tag = binary.is_none().then(|| cursor.size()).transpose()?;
        let kind = ElementType::new(cursor.int()?).map_err(|cause| cursor.error(cause))?;
        let run = if binary.is_some() { cursor.size()? } else { 1 };
        let tag_count = cursor.count("tags", 1)?;
        left = left.checked_sub(run).ok_or_else(|| cursor.error("there are more elements than the header claims"))?;
        for _ in 0..run {
            let tag = text_tag.map_or_else(|| cursor.size(), Ok)?;
            tags.clear();
            (0..tag_count).try_for_each(|_| cursor.int().map(|tag| tags.push(tag)))?;
            let group = group_number(cursor, tags.first().copied().unwrap_or(0))?;
            contents.read_element(cursor, tag, kind, &[group])?;
            groups[kind.dim()].push(group);
            // After the group and the entity come a count and the partitions, which are negative for a ghost.
            if let [_, _, _, owner, others @ ..] = &tags[..] {
                owners.insert(owner.unsigned_abs());
                partitions.extend(others.iter().map(|partition| partition.unsigned_abs()));
            }
        }
    }
    // Only its name tells the first part of a split mesh from a whole mesh in one partition.
    let is_part = |owner| owners.len() == 1 && (owner > 1 || cursor.origin.ends_with("_1.msh"));
    match owners.first() {
        Some(&owner) if !partitions.is_subset(&owners) || is_part(owner) => {
            return Err(cursor.error(SPLIT));
        }
        Some(1) if owners.len() == 1 => {
            contents
                .warnings
                .push("all cells are in partition 1: check that this is not one part of a split mesh".into());
        }
        _ => {}
    }
    let dim = contents.dim();
    drop_repeats(&mut contents.cells[dim], &groups[dim]);
    Ok(())
}

/// A cell is listed once for each of its physical groups: keeps the first. A repeat within one group stays, as a fault.
fn drop_repeats(cells: &mut Vec<Cell>, groups: &[u32]) {
    if groups.iter().all(|&group| group == groups[0]) {
        return;
    }
    // A group with a minus sign lists the cell with its corners reversed.
    let key = |cell: &Cell| {
        let mut corners = cell.corners;
        corners.sort_unstable();
        // Which corners a prism or a pyramid repeats depends on their order.
        (1..8).rev().for_each(|k| corners[k] = if corners[k] == corners[k - 1] { u32::MAX } else { corners[k] });
        corners.sort_unstable();
        (cell.points().len(), corners)
    };
    let mut order: Vec<_> = cells.iter().enumerate().map(|(index, cell)| (key(cell), groups[index], index)).collect();
    order.sort_unstable();
    let mut repeats = vec![false; cells.len()];
    for &[(corners, group, _), (same, other, index)] in order.array_windows() {
        repeats[index] = corners == same && group != other;
    }
    let mut repeats = repeats.into_iter();
    cells.retain(|_| repeats.next() == Some(false));
}

fn periodic(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    for _ in 0..cursor.count("links", 4)? {
        let (dim, _image, _source) = (cursor.dimension()?, cursor.int()?, cursor.int()?);
        let entries = if cursor.eat(b"Affine") { 16 } else { 0 };
        let affine = (0..entries).map(|_| cursor.real()).collect::<Result<Vec<_>>>()?;
        contents.read_link(cursor, dim, &affine)?;
    }
    Ok(())
}
