//! The sections of MSH 4.1, where elements take their physical groups from the entities of the geometry.

use std::collections::{BTreeMap, BTreeSet};

use super::SPLIT;
use super::contents::{Contents, group_number};
use super::cursor::{Binary, Cursor};
use super::element::ElementType;
use crate::Result;

#[derive(Default)]
struct Entity {
    groups: Vec<u32>,
    partitions: Vec<i64>,
}

#[derive(Default)]
pub struct Model {
    /// By dimension and tag.
    entities: BTreeMap<(usize, i64), Entity>,
    partitions: u64,
    /// Only the files of a split mesh have elements in ghost entities.
    ghosts: BTreeSet<i64>,
    has_elements: bool,
}

impl Model {
    /// Reads the open section, or skips it if it is not about the mesh.
    pub fn read_section(&mut self, cursor: &mut Cursor, binary: Option<Binary>, contents: &mut Contents) -> Result<()> {
        cursor.switch_to(binary);
        match cursor.section.as_str() {
            "Entities" | "PartitionedEntities" if self.has_elements => Err(cursor.error("must come before $Elements")),
            "Entities" => self.entities(cursor, false),
            "PartitionedEntities" => {
                self.partitions = cursor.size()?;
                for _ in 0..cursor.count("ghost entities", 2)? {
                    let (tag, _partition) = (cursor.int()?, cursor.int()?);
                    self.ghosts.insert(tag);
                }
                self.entities(cursor, true)
            }
            "Nodes" => nodes(cursor, contents),
            "Elements" => self.elements(cursor, contents),
            "Periodic" => periodic(cursor, contents),
            _ => cursor.skip_section(),
        }
    }

    fn entities(&mut self, cursor: &mut Cursor, partitioned: bool) -> Result<()> {
        let counts = (0..4).map(|_| cursor.count("entities", 5)).collect::<Result<Vec<_>>>()?;
        for (dim, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let (tag, mut entity, mut parent_dim) = (cursor.int()?, Entity::default(), dim as i64);
                if partitioned {
                    (parent_dim, _) = (cursor.int()?, cursor.int()?);
                    entity.partitions = cursor.ints("partitions")?;
                }
                cursor.skip_reals(if dim == 0 { 3 } else { 6 })?;
                let groups = cursor.ints("physical tags")?;
                // An interface between partitions repeats the groups of the cells around it.
                if parent_dim == dim as i64 {
                    entity.groups = groups.into_iter().map(|tag| group_number(cursor, tag)).collect::<Result<_>>()?;
                }
                if dim > 0 {
                    cursor.ints("bounding entities")?;
                }
                self.entities.insert((dim, tag), entity);
            }
        }
        Ok(())
    }

    fn elements(&mut self, cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
        self.has_elements = true;
        let (blocks, claimed) = header(cursor, "elements", 2)?;
        let (mut total, mut filled) = (0, <[BTreeSet<i64>; 4]>::default());
        let unknown = Entity::default();
        for _ in 0..blocks {
            let (dim, tag) = (cursor.dimension()?, cursor.int()?);
            let kind = ElementType::new(cursor.int()?).map_err(|cause| cursor.error(cause))?;
            let count = cursor.count("elements", 1 + kind.nodes)?;
            let entity = self.entities.get(&(dim, tag)).filter(|_| dim == kind.dim()).unwrap_or(&unknown);
            if dim >= 2 && count > 0 && entity.partitions.is_empty() && self.ghosts.contains(&tag) {
                return Err(cursor.error(SPLIT));
            }
            filled[dim].extend(entity.partitions.iter().filter(|_| count > 0));
            contents.cells[kind.dim()].reserve(if kind.dim() >= 2 { count } else { 0 });
            for _ in 0..count {
                let tag = cursor.size()?;
                contents.read_element(cursor, tag, kind, &entity.groups)?;
            }
            total += count;
        }
        // METIS may leave a partition of a tiny mesh empty, so only a file with a single one is surely a part.
        if self.partitions > 1 && filled[contents.dim()].len() == 1 {
            return Err(cursor.error(SPLIT));
        }
        check_total(cursor, "elements", claimed, total)
    }
}

/// The counts of blocks and of things.
fn header(cursor: &mut Cursor, things: &str, numbers: usize) -> Result<(usize, usize)> {
    let counts = (cursor.count("blocks", 4)?, cursor.count(things, numbers)?);
    let _least_and_greatest_tag = (cursor.size()?, cursor.size()?);
    Ok(counts)
}

fn check_total(cursor: &Cursor, things: &str, claimed: usize, total: usize) -> Result<()> {
    match claimed == total {
        true => Ok(()),
        false => Err(cursor.error(format!("the header claims {claimed} {things}, but there are {total}"))),
    }
}

fn nodes(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let (blocks, claimed) = header(cursor, "nodes", 4)?;
    let (mut tags, mut points) = (Vec::with_capacity(claimed), Vec::with_capacity(claimed));
    for _ in 0..blocks {
        let (dim, _entity, parametric) = (cursor.dimension()?, cursor.int()?, cursor.int()? != 0);
        let count = cursor.count("nodes", 4)?;
        for _ in 0..count {
            tags.push(cursor.size()?);
        }
        for _ in 0..count {
            points.push(cursor.point()?);
            cursor.skip_reals(if parametric { dim } else { 0 })?;
        }
    }
    check_total(cursor, "nodes", claimed, points.len())?;
    contents.set_nodes(cursor, tags, points)
}

fn periodic(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    for _ in 0..cursor.count("links", 5)? {
        let (dim, _image, _source) = (cursor.dimension()?, cursor.int()?, cursor.int()?);
        let affine = (0..cursor.count("matrix entries", 1)?).map(|_| cursor.real()).collect::<Result<Vec<_>>>()?;
        contents.read_link(cursor, dim, &affine)?;
    }
    Ok(())
}
