//! Finds where the facets of each group lie: on the boundary, where they form patches, or elsewhere.

use std::collections::BTreeMap;

use super::facets::{Facet, FacetKey, facet_key, points_in};
use super::{Checked, Draft, TOO_MANY_PATCHES};
use crate::mesh::{Location, TaggedFacets};

impl Draft {
    /// Marks each boundary facet with its patch, and returns the groups of each patch.
    pub(super) fn assign_patches(&mut self, boundary: &[(FacetKey, Facet)]) -> Checked<Vec<Vec<usize>>> {
        let mut patches: BTreeMap<Vec<usize>, Vec<Facet>> = BTreeMap::new();
        for (key, facet) in boundary {
            let tags = &self.tagged[self.tagged.partition_point(|tag| tag.0 < *key)..];
            let groups = tags.iter().take_while(|tag| tag.0 == *key).map(|tag| tag.1 as usize).collect();
            patches.entry(groups).or_default().push(*facet);
        }
        for (index, facets) in patches.values().enumerate() {
            let patch = u16::try_from(index + 1).map_err(|_| TOO_MANY_PATCHES)?;
            facets.iter().for_each(|facet| self.cells[facet.cell()].patches[facet.position()] = patch);
        }
        Ok(patches.into_keys().collect())
    }

    /// The tagged facets that are not on the boundary, in sets, each with the cells' facets that coincide with it.
    /// `strays` has the group of each tagged facet that has a point outside all cells.
    pub(super) fn locate_other_tags(
        &self,
        boundary: &[(FacetKey, Facet)],
        strays: &[u32],
    ) -> (Vec<TaggedFacets>, Vec<Vec<Facet>>) {
        let is_elsewhere = |tags: &&[(FacetKey, u32)]| boundary.binary_search_by_key(&tags[0].0, |f| f.0).is_err();
        let elsewhere: Vec<_> = self.tagged.chunk_by(|a, b| a.0 == b.0).filter(is_elsewhere).collect();
        let mut sets: BTreeMap<(Location, Vec<usize>), (usize, Vec<Facet>)> = BTreeMap::new();
        for (tags, sides) in elsewhere.iter().zip(self.sides_of(&elsewhere.iter().map(|t| t[0].0).collect::<Vec<_>>()))
        {
            let location = match sides.len() {
                0 => Location::Stray,
                1 => Location::Periodic,
                _ => Location::Interior,
            };
            let (count, all_sides) = sets.entry((location, tags.iter().map(|t| t.1 as usize).collect())).or_default();
            *count += 1;
            all_sides.extend(sides);
        }
        strays.iter().for_each(|&group| sets.entry((Location::Stray, vec![group as usize])).or_default().0 += 1);
        let entry = |((location, groups), (count, sides))| (TaggedFacets { groups, location, count }, sides);
        sets.into_iter().map(entry).unzip()
    }

    /// For each of the ascending `keys`, the facets of cells that have it.
    fn sides_of(&self, keys: &[FacetKey]) -> Vec<Vec<Facet>> {
        let mut is_wanted = vec![false; self.points.len()];
        keys.iter().flat_map(points_in).for_each(|point| is_wanted[point as usize] = true);
        let mut sides = vec![Vec::new(); keys.len()];
        for facet in self.all_facets().filter(|&facet| self.ring(facet).all(|point| is_wanted[point as usize])) {
            if let Ok(index) = keys.binary_search(&facet_key(self.ring(facet))) {
                sides[index].push(facet);
            }
        }
        sides
    }
}
