//! Checks that the conditions and monitors of a case reach every facet of the groups that they name.

use super::whole::show;
use super::{Labels, Location, TaggedFacets};
use crate::case::{Boundary, Case, Monitor, Placed};
use crate::{Error, Result};

/// What becomes of the interior facets that a condition names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Interior {
    /// A closed condition makes them a thin wall, and an open one is refused.
    Cut,
    /// They take no condition, so that the mesh is that of a checkpoint.
    Uncut,
}

/// Every group that the monitors of a case name.
fn monitored_groups(case: &Case) -> impl Iterator<Item = Placed<String>> {
    let Monitor { forces, flow_rates, fluxes, separation, surfaces, torques, .. } = &case.monitor;
    let torques = torques.iter().map(|(name, centre)| Placed { value: name.clone(), place: centre.place.clone() });
    forces.iter().chain(flow_rates).chain(fluxes).chain(separation).chain(surfaces).cloned().chain(torques)
}

impl Labels {
    /// The first closed condition that names a group of these facets. `rest` names none.
    pub(super) fn wall_on<'a>(&self, set: &TaggedFacets, boundaries: &'a [Boundary]) -> Option<&'a Boundary> {
        boundaries.iter().find(|boundary| !boundary.kind.is_open() && self.names(&boundary.group.value, &set.groups))
    }

    /// The sets of tagged facets at a location.
    pub(super) fn tagged_at(&self, location: Location) -> impl Iterator<Item = &TaggedFacets> {
        self.tagged.iter().flatten().filter(move |set| set.location == location)
    }

    /// How many facets of the named group lie at a location.
    pub(super) fn count(&self, name: &str, location: Location) -> usize {
        self.tagged_at(location).filter(|set| self.names(name, &set.groups)).map(|set| set.count).sum()
    }

    pub(super) fn has_thin_walls(&self) -> bool {
        self.tagged_at(Location::ThinWall).next().is_some()
    }

    /// Refuses conditions that do not fit the mesh, and warns of the named facets that the case does not reach.
    pub(super) fn check_coverage(&self, case: &Case, interior: Interior, warnings: &mut Vec<String>) -> Result<()> {
        if interior == Interior::Cut {
            case.boundaries.iter().try_for_each(|boundary| self.check_open_condition(boundary))?;
        }
        let tables = self.conditions(&case.boundaries, &case.origin)?;
        self.check_compartments(case, &tables)?;

        for (table, Boundary { group, .. }) in case.boundaries.iter().enumerate() {
            if self.has_patches(&group.value) && !tables.contains(&table) {
                warnings.push(format!("{}: ignored, since other tables win on all of `{}`", group.place, group.value));
            }
            let uncut = self.count(&group.value, Location::Interior);
            if uncut > 0 {
                warnings.push(format!(
                    "{}: the run resumes on the mesh of its checkpoint, which has no thin wall on the {uncut} interior \
                     facet(s) of `{}`: they take no condition, and fluid passes through them; --force starts anew",
                    group.place, group.value
                ));
            }
            warnings.extend(self.left_out(group, "condition", &[Location::Periodic, Location::Stray]));
        }
        // A group without any boundary facets is an error of the monitor's.
        let has_condition = |name: &str| case.boundaries.iter().any(|boundary| boundary.group.value == name);
        for group in monitored_groups(case).filter(|g| self.has_patches(&g.value) && !has_condition(&g.value)) {
            warnings.extend(self.left_out(&group, "monitor", &Location::OFF_BOUNDARY));
        }
        Ok(())
    }

    fn check_open_condition(&self, Boundary { group, kind, .. }: &Boundary) -> Result<()> {
        let inside = self.count(&group.value, Location::Interior) + self.count(&group.value, Location::ThinWall);
        if !kind.is_open() || inside == 0 {
            return Ok(());
        }
        let cause = format!(
            "the group `{}` has {inside} interior facet(s), but an open boundary cannot have fluid on both sides; \
             take them out of the group, or make them a thin wall with the type `wall`, `slip` or `velocity`",
            group.value
        );
        Err(Error::input(&group.place, cause))
    }

    /// The schemes fix one pressure level at most, so every compartment needs an open boundary to fix its own.
    fn check_compartments(&self, case: &Case, tables: &[usize]) -> Result<()> {
        let is_open = |&patch: &usize| case.boundaries[tables[patch]].kind.is_open();
        let Some(closed) = self.compartments.iter().find(|compartment| !compartment.patches.iter().any(is_open)) else {
            return Ok(());
        };
        let around = self
            .tagged_at(Location::ThinWall)
            .filter(|set| closed.patches.iter().any(|&patch| self.patches[patch] == set.groups));
        let wall = around.filter_map(|set| self.wall_on(set, &case.boundaries)).next();
        let cause = format!(
            "thin walls divide the fluid into {} disconnected pieces, and the one around {} has no open boundary to \
             fix its pressure; leave a gap in the wall, give that piece an `outflow`, or mesh the pieces apart",
            self.compartments.len(),
            show(self.dim, closed.inside)
        );
        Err(Error::input(wall.map_or(&case.mesh.place, |wall| &wall.group.place), cause))
    }

    /// The facets of the named group at some locations, in words. It is empty if there are none.
    pub(super) fn facets_in_words(&self, name: &str, locations: &[Location]) -> String {
        let phrase = |&location: &Location| {
            let what = match location {
                Location::Interior => "interior facet(s), which no [boundary] table makes a thin wall",
                Location::ThinWall => "facet(s) of a thin wall",
                Location::Periodic => "facet(s) on periodic sides",
                Location::Stray => {
                    "facet(s) that belong to no cell (in Gmsh, embed a thin wall with `In Surface` or `In Volume`)"
                }
            };
            Some(self.count(name, location)).filter(|&count| count > 0).map(|count| format!("{count} {what}"))
        };
        locations.iter().filter_map(phrase).collect::<Vec<_>>().join(", and ")
    }

    fn left_out(&self, group: &Placed<String>, user: &str, locations: &[Location]) -> Option<String> {
        let facets = self.facets_in_words(&group.value, locations);
        (!facets.is_empty())
            .then(|| format!("{}: the {user} leaves out a part of `{}`: its {facets}", group.place, group.value))
    }
}
