//! The cases and meshes that are embedded in the binary.

macro_rules! embed {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("../cases/", $name, ".toml"))),)*]
    };
}

/// The files of `cases/`. The first line of each is a comment that describes it.
const CASES: &[(&str, &str)] = embed![
    "taylor-green",
    "gresho",
    "double-shear-layer",
    "taylor-green-3d",
    "cavity",
    "cylinder",
    "vortex-street",
    "channel",
    "heated-cavity",
    "rayleigh-benard",
    "kelvin-helmholtz",
    "discontinuous-vortex",
    "stokes",
    "kovasznay",
    "backward-step",
    "chaotic-advection",
];

/// What `mesh.file = "builtin:NAME"` may name.
pub(super) const MESHES: &[(&str, &[u8])] = &[("cylinder", include_bytes!("../partitions/cylinder.msh"))];

/// A case that is embedded in the binary.
#[derive(Clone, Copy, Debug)]
pub struct BuiltinCase {
    pub name: &'static str,
    /// One line.
    pub description: &'static str,
    /// The commented TOML file.
    pub text: &'static str,
}

pub fn builtin_cases() -> Vec<BuiltinCase> {
    let describe = |text: &'static str| text.lines().next().unwrap_or("").trim_start_matches('#').trim();
    CASES.iter().map(|&(name, text)| BuiltinCase { name, description: describe(text), text }).collect()
}
