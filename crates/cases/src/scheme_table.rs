//! The `[scheme]` table.

use super::section::{NOT_NEGATIVE, POSITIVE, Section, UNIT};
use super::{
    Afc, Diffusion, Hybrid, Mass, Placed, PressureStabilization, Quadrature, SchemeSpec, Stabilization, Vorticity,
};
use crate::Result;

pub const LUMPED_FIRST: [(&str, Mass); 2] = [("lumped", Mass::Lumped), ("consistent", Mass::Consistent)];
pub const CONSISTENT_FIRST: [(&str, Mass); 2] = [LUMPED_FIRST[1], LUMPED_FIRST[0]];

pub fn read(table: &Section) -> Result<(SchemeSpec, Quadrature)> {
    type Read = fn(&Section) -> Result<SchemeSpec>;
    let schemes: [(&str, Read); 4] =
        [("afc", afc), ("hybrid", hybrid), ("vorticity", vorticity), ("galerkin", galerkin)];
    let scheme = table.choice("name", &schemes)?(table)?;
    let quadrature = table.choice("quadrature", &[("accurate", Quadrature::Accurate), ("low", Quadrature::Low)])?;
    table.ignore_rest(&format!("it belongs to another scheme than `{}`", scheme.name()));
    Ok((scheme, quadrature))
}

fn afc(table: &Section) -> Result<SchemeSpec> {
    let diffusions = [("none", Diffusion::None), ("upwind", Diffusion::Upwind), ("limited", Diffusion::Limited)];
    Ok(SchemeSpec::Afc(Afc {
        mass: table.choice("mass", &LUMPED_FIRST)?,
        pressure_stabilization: pressure_stabilization(table)?,
        diffusion: table.choice("diffusion", &diffusions)?,
        reference_speed: table.real_or_auto("reference_speed", POSITIVE)?,
        nodal_integration: table
            .choice("integration", &[("auto", None), ("gauss", Some(false)), ("nodal", Some(true))])?
            .map(|value| Placed { value, place: table.place("integration") }),
    }))
}

fn pressure_stabilization(table: &Section) -> Result<PressureStabilization> {
    use PressureStabilization::{BeckerHansbo, Projected};
    let options =
        [("auto", None), ("projected", Some(Projected)), ("becker-hansbo", Some(BeckerHansbo { omega: None }))];
    let chosen = table.choice("pressure_stabilization", &options)?;
    if chosen == Some(Projected) {
        table.ignore_unless("omega", "auto", "it belongs to scheme.pressure_stabilization = \"becker-hansbo\"");
        return Ok(Projected);
    }
    Ok(match (chosen, table.real_or_auto("omega", POSITIVE)?) {
        (None, None) => Projected,
        (_, omega) => BeckerHansbo { omega },
    })
}

fn galerkin(table: &Section) -> Result<SchemeSpec> {
    Ok(SchemeSpec::Galerkin { mass: table.choice("mass", &LUMPED_FIRST)? })
}

fn hybrid(table: &Section) -> Result<SchemeSpec> {
    let order = table.count_or("order", 2, 1..=5)?;
    let continuous_facets = table.choice("facets", &[("continuous", true), ("discontinuous", false)])?;
    let facet_order = |name| match table.count_or(name, order, 0..=5)? {
        0 if continuous_facets => Err(table.error(name, "can be 0 only with scheme.facets = \"discontinuous\"")),
        order => Ok(order as usize),
    };
    let hybrid = Hybrid {
        order: order as usize,
        facet_order: facet_order("facet_order")?,
        pressure_order: table.count_or("pressure_order", order, 0..=order)? as usize,
        facet_pressure_order: facet_order("facet_pressure_order")?,
        continuous_facets,
        alpha: table.real_or_auto("alpha", POSITIVE)?,
        beta: table.real_or("beta", 1e-4, NOT_NEGATIVE)?,
        chi: table.real_or("chi", 0.5, UNIT)?,
    };
    if hybrid.beta == 0.0 && hybrid.pressure_order == hybrid.order {
        let cause = format!("equal orders are unstable with beta = 0: set scheme.pressure_order = {}", order - 1);
        return Err(table.error("beta", cause));
    }
    Ok(SchemeSpec::Hybrid(hybrid))
}

fn vorticity(table: &Section) -> Result<SchemeSpec> {
    let stabilizations = [
        ("crosswind", Stabilization::Crosswind),
        ("none", Stabilization::None),
        ("streamline", Stabilization::Streamline),
        ("viscosity", Stabilization::Viscosity),
        ("monotone", Stabilization::Monotone),
        ("shock-capturing", Stabilization::ShockCapturing),
    ];
    let stabilization = table.choice("stabilization", &stabilizations)?;
    let monotone = matches!(stabilization, Stabilization::Monotone | Stabilization::ShockCapturing);
    if monotone {
        table.overrule("stabilization", &["mass"]);
    }
    let mass = table.choice("mass", if monotone { &LUMPED_FIRST } else { &CONSISTENT_FIRST })?;
    if monotone && mass == Mass::Consistent {
        return Err(table.error("mass", "must be `lumped` for this stabilization to keep the maximum principle"));
    }
    Ok(SchemeSpec::Vorticity(Vorticity {
        order: table.count_or("order", 1, 1..=2)? as usize,
        mass,
        stabilization,
        gamma: table.real_or_auto("gamma", NOT_NEGATIVE)?,
        gamma1: table.real_or_auto("gamma1", NOT_NEGATIVE)?,
        gamma2: table.real_or_auto("gamma2", NOT_NEGATIVE)?,
        reference_speed: table.real_or_auto("reference_speed", POSITIVE)?,
    }))
}
