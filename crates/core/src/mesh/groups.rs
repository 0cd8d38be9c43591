//! Matches the group names of a case with the boundary patches of a mesh.

use super::{Group, Labels, Location};
use crate::case::{Boundary, Placed};
use crate::sorting::sort_by;
use crate::{Error, Result};

impl Group {
    pub(super) fn title(&self) -> String {
        self.name.clone().or(self.number.map(|number| number.to_string())).unwrap_or_default()
    }
}

impl Labels {
    fn list(&self, patches: impl Iterator<Item = usize>) -> String {
        let mut titles: Vec<String> = Vec::new();
        for groups in patches.map(|patch| &self.patches[patch]) {
            titles.extend(groups.iter().map(|&group| format!("`{}`", self.groups[group].title())));
            titles.extend(groups.is_empty().then(|| "facets in no group".to_owned()));
        }
        sort_by(&mut titles, Ord::cmp);
        titles.dedup();
        if titles.is_empty() { "none".into() } else { titles.join(", ") }
    }

    /// A number stands for a group only if no group has it as its name.
    fn answers_to(&self, group: usize, name: &str) -> bool {
        let is_named = |group: &Group| group.name.as_deref() == Some(name);
        let has_number = self.groups[group].number.is_some_and(|number| name.parse() == Ok(number));
        is_named(&self.groups[group]) || has_number && !self.groups.iter().any(is_named)
    }

    pub(super) fn has_group(&self, name: &str) -> bool {
        (0..self.groups.len()).any(|group| self.answers_to(group, name))
    }

    /// Whether `name` is that of one of `groups`.
    pub(super) fn names(&self, name: &str, groups: &[usize]) -> bool {
        groups.iter().any(|&group| self.answers_to(group, name))
    }

    pub(super) fn has_patches(&self, name: &str) -> bool {
        self.patches.iter().any(|patch| self.names(name, patch))
    }

    fn is_rest(&self, name: &str) -> bool {
        name == "rest" && !self.has_group(name)
    }

    /// For each patch, whether it lies in the named group. `rest` is all that no table of `boundaries` names.
    pub fn patches_in(&self, group: &Placed<String>, boundaries: &[Boundary]) -> Result<Vec<bool>> {
        let name = group.value.as_str();
        if self.is_rest(name) {
            return Ok(self
                .patches
                .iter()
                .map(|patch| !boundaries.iter().any(|b| self.names(&b.group.value, patch)))
                .collect());
        }
        let members: Vec<bool> = self.patches.iter().map(|patch| self.names(name, patch)).collect();
        if members.contains(&true) {
            return Ok(members);
        }
        let elsewhere = self.facets_in_words(name, &Location::OFF_BOUNDARY);
        let fault = if !elsewhere.is_empty() {
            format!("the group `{name}` has no boundary facets, only {elsewhere}")
        } else if self.has_group(name) {
            format!(
                "the group `{name}` has no boundary facets: it is periodic or interior, or else empty, as in an MSH 2.2 \
                 file that Gmsh wrote with -save_all"
            )
        } else {
            format!("the mesh has no group `{name}`")
        };
        Err(Error::input(
            &group.place,
            format!("{fault}; its boundary groups are: {}", self.list(0..self.patches.len())),
        ))
    }

    /// For each patch, the index of its condition. The lesser kind wins, and between equals the later table.
    pub fn conditions(&self, boundaries: &[Boundary], origin: &str) -> Result<Vec<usize>> {
        let mut chosen: Vec<Option<usize>> = vec![None; self.patches.len()];
        for (index, boundary) in boundaries.iter().enumerate() {
            for (choice, member) in chosen.iter_mut().zip(self.patches_in(&boundary.group, boundaries)?) {
                if member && choice.is_none_or(|other| boundary.kind <= boundaries[other].kind) {
                    *choice = Some(index);
                }
            }
        }
        chosen.iter().copied().collect::<Option<_>>().ok_or_else(|| {
            let bare = self.list((0..chosen.len()).filter(|&patch| chosen[patch].is_none()));
            Error::input(
                format!("{origin}: boundary"),
                format!("no condition is given for: {bare}; add a [boundary.NAME] table for each, or [boundary.rest], or set mesh.periodic"),
            )
        })
    }
}
