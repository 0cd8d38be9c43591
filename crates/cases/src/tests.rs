use std::path::Path;

use super::keys::KEYS;
use super::*;
use crate::Result;
use keelflow_fuzz::fuzz;

const SMALL: &str = "[mesh]\nn = 4\n[flow]\nviscosity = 0.1\n[time]\ndt = 0.1\nend = 1\n";

fn owned(sets: &[&str]) -> Vec<String> {
    sets.iter().map(|&set| set.to_owned()).collect()
}

fn parse(text: &str, sets: &[&str]) -> Result<Case> {
    from_text(text, "a.toml", Path::new("/cases"), &owned(sets))
}

fn builtin(name: &str, sets: &[&str]) -> Case {
    load(name, &owned(sets)).unwrap()
}

fn setting(case: &Case, key: &str) -> Option<String> {
    case.settings().find(|setting| setting.0 == key).map(|setting| setting.1.to_owned())
}

fn assert_round_trip(case: &Case) {
    let again = parse(&case.to_toml(), &[]).unwrap();
    assert_eq!((again.to_toml(), again.warnings), (case.to_toml(), vec![]));
}

#[test]
fn builtin_cases_load_and_round_trip_with_every_scheme() {
    for builtin::BuiltinCase { name, description, .. } in builtin_cases() {
        assert!(description.len() > 20 && builtin(name, &[]).warnings.is_empty(), "{name}");
        for scheme in ["afc", "hybrid", "vorticity", "galerkin"] {
            assert_round_trip(&builtin(name, &[&format!("scheme.name={scheme}")]));
        }
    }
    assert_eq!(
        builtin_cases().len(),
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/cases"))
            .unwrap()
            .flatten()
            .filter(|entry| entry.path().is_file())
            .count()
    );
}

#[test]
fn the_reference_lists_every_key() {
    let reference = include_str!("../../../docs/case.md");
    for key in KEYS {
        assert!(reference.contains(&format!("`{key}`")), "docs/case.md lacks `{key}`");
    }
}

#[test]
fn defaults_depend_on_the_scheme() {
    let get = |sets: &[&str], key| setting(&parse(SMALL, sets).unwrap(), key).unwrap();
    assert_eq!(get(&["time.method=theta"], "time.euler_steps"), "0");
    assert_eq!(get(&["time.method=theta", "scheme.name=hybrid"], "time.euler_steps"), "1");
    assert_eq!(get(&["scheme.name=hybrid", "scheme.order=4"], "scheme.facet_pressure_order"), "4");
    assert_eq!(get(&["scheme.name=vorticity"], "scheme.mass"), "\"consistent\"");
    assert_eq!(get(&["scheme.name=Vorticity", "scheme.stabilization=Shock_Capturing"], "scheme.mass"), "\"lumped\"");
    let warnings = builtin("gresho", &["scheme.name=galerkin"]).warnings;
    assert!(matches!(&warnings[..], [only] if only.contains("scheme.omega: ignored")), "{warnings:?}");
}

#[test]
fn options_overrule_what_they_replace() {
    let mode = |text: &str, sets: &[&str]| parse(text, sets).unwrap().time.mode;
    let adaptive = SMALL.replace("dt =", "cfl =");
    assert!(matches!(mode(&adaptive, &["time.dt=1/8"]), TimeMode::Fixed { dt, .. } if dt.constant() == Some(0.125)));
    assert!(matches!(mode(SMALL, &["time.cfl=0.5"]), TimeMode::Adaptive { max_dt: None, .. }));
    assert!(matches!(mode(SMALL, &["time.cfl=0.5", "time.dt=1"]), TimeMode::Adaptive { max_dt: Some(_), .. }));
    for sets in [["time.steady=True"], ["mesh.file=a.msh"]] {
        assert!(parse(SMALL, &sets).unwrap().warnings.is_empty());
    }
    assert!(builtin("cylinder", &["mesh.n=8"]).warnings[0].starts_with("--set mesh.n: ignored"));
    assert!(builtin("cavity", &["constants.re=400"]).warnings[0].contains("did you mean `Re`"));
    let case = builtin("cavity", &["constants.Re=400", "boundary.ymax.type=slip"]);
    assert_eq!((case.flow.viscosity_at(0.0).unwrap(), case.warnings.len()), (0.0025, 0));
    assert_eq!((case.boundaries[0].kind, case.boundaries[1].kind), (BoundaryKind::Slip, BoundaryKind::Wall));
}

#[test]
fn a_value_that_changes_its_meaning_gets_a_warning() {
    let with = |kind: &str, set: &str| {
        let text = format!("{SMALL}\n[boundary.a]\ntype = \"{kind}\"\nvalue = [1, 0]");
        let case = parse(&text, &[&format!("boundary.a.type={set}")]).unwrap();
        (case.boundaries[0].value.is_some(), case.warnings.iter().any(|warning| warning.contains("now taken as")))
    };
    assert_eq!([with("outflow", "outflow"), with("outflow", "traction")], [(true, false); 2]);
    assert_eq!([with("velocity", "traction"), with("outflow", "velocity")], [(true, true); 2]);
    assert_eq!([with("velocity", "outflow"), with("traction", "slip")], [(false, false); 2]);
    let warns = |constants: &str| {
        let case = parse(&format!("{SMALL}\n[constants]\n{constants}"), &[]).unwrap();
        case.warnings.iter().any(|warning| warning.contains("Euler"))
    };
    assert_eq!([warns("a = \"2*e\"\ne = 0.01"), warns("e = 0.01\na = \"2*e\"")], [true, false]);
}

#[test]
fn options_survive_a_shell_that_removes_quotes() {
    let sets = ["mesh.periodic=[x,Y]", "flow.initial=[max(x,y), 0]", "boundary.côté nord.type=wall", "mesh.n=2^3"];
    let case = parse(SMALL, &sets).unwrap();
    assert_eq!((case.mesh.periodic, case.boundaries[0].group.value.as_str()), ([true, true, false], "côté nord"));
    assert_eq!(
        eval_vector(case.flow.initial.as_ref(), &At { x: [1.0, 2.0, 0.0], ..At::default() }).unwrap(),
        [2.0, 0.0, 0.0]
    );
    assert!(matches!(&case.mesh.source, MeshSource::Box(spec) if spec.n == [8, 8, 1]));
    assert_round_trip(&case);
}

#[test]
fn paths_are_relative_to_where_they_were_written() {
    let path = |text: &str, sets: &[&str]| setting(&parse(text, sets).unwrap(), "mesh.file").unwrap();
    assert_eq!(path(&SMALL.replace("n = 4", "file = 'a b.msh'"), &[]), "\"/cases/a b.msh\"");
    assert_eq!(path(SMALL, &["mesh.file=a.msh"]), format!("{:?}", std::env::current_dir().unwrap().join("a.msh")));
}

#[test]
fn constants_and_the_viscosity_may_use_each_other() {
    let sets = ["constants.Re=8", "constants.d=sqrt(2*nu)", "flow.viscosity=1/Re", "time.end=d", "exact.pressure=nu"];
    let case = parse(SMALL, &sets).unwrap();
    assert!(
        matches!(case.time.mode, TimeMode::Fixed { end: 0.5, .. }) && case.exact.pressure.unwrap().constant().is_some()
    );
    let case = parse(SMALL, &["flow.viscosity=1 - t", "exact.pressure=nu"]).unwrap();
    assert!(case.exact.pressure.unwrap().depends_on_time() && case.flow.viscosity_at(2.0).is_err());
}

#[test]
fn faults_name_their_place_and_cause() {
    let in_files = [
        ("viscosity", "viscosty", "a.toml:4: flow.viscosty: unknown key `viscosty`; did you mean `flow.viscosity`?"),
        ("[time]", "[Time]", "a.toml:5: Time: unknown key `Time`; did you mean `time`?"),
        ("[time]\n", "", "a.toml:5: flow.dt: unknown key `dt`; did you mean `time.dt`?"),
        ("dt = 0.1", "dt = -1", "a.toml:6: time.dt: must be positive"),
        ("dt = 0.1", "dt = 1/512", "expressions and paths go in quotes"),
        ("dt = 0.1", "dt = 0,1", "a.toml:6: invalid TOML"),
        ("dt = 0.1", "dt = “h”", "curly quotes"),
        ("end = 1", "", "a.toml:5: time.end: is missing"),
        ("end = 1", "end = 1\nend = 2", "a.toml:8: invalid TOML"),
        ("end = 1", "end = inf", "must be finite"),
        ("n = 4", "n = 4\n[boundary]\ninlet = 'wall'", "write [boundary.inlet], then `type = ...`"),
    ];
    let in_options: &[(&[&str], &str)] = &[
        (&["mesh.n"], "expected KEY=VALUE"),
        (&["mesh.n.x=1"], "mesh.n is not a table"),
        (&["mesh.n=2.5"], "--set mesh.n: must be a whole number of at least 1"),
        (&["mesh.n=-4"], "at least 1"),
        (&["mesh.n=[4, 4, 4]"], "must have 2 entries"),
        (&["mesh.n=1e12"], "too large"),
        (&["mesh.cell=qaud"], "did you mean `quad`"),
        (&["mesh.cell=quad", "mesh.pattern=delaunay"], "only triangles"),
        (&["mesh.max=[1, 0]"], "must be above mesh.min"),
        (&["mesh.periodic=z"], "--set mesh.periodic: lists z, but the mesh is 2D"),
        (&["mesh.file=builtin:sphere"], "there are: cylinder"),
        (&["flow.viscosity=x"], "cannot depend on `x`"),
        (&["constants.a=2*nu", "flow.viscosity=a"], "the viscosity itself"),
        (&["constants.h=1"], "choose another name"),
        (&["flow.initial=[1, 2, 3]"], "has 3 components, but the mesh is 2D"),
        (&["flow.force=1"], "one entry per axis"),
        (&["time.dt=t"], "cannot depend on `t`"),
        (&["time.theta=2"], "from 0 to 1"),
        (&["boundary.a.type=velocity"], "boundary.a.value: is missing"),
        (&["boundary.a={type = 'wall', value = [1, 0]}"], "a moving wall"),
        (&["scheme.name=hybrid", "scheme.beta=0"], "equal orders"),
        (&["scheme.name=hybrid", "scheme.facet_order=0"], "discontinuous"),
        (&["scheme={name = 'vorticity', stabilization = 'monotone', mass = 'consistent'}"], "maximum principle"),
        (&["monitor.probes.a=[0, 0, 0]"], "monitor.probes.a: has 3 components"),
    ];
    let files = in_files.map(|(old, new, cause)| (parse(&SMALL.replace(old, new), &[]), cause));
    for (result, cause) in files.into_iter().chain(in_options.iter().map(|&(sets, cause)| (parse(SMALL, sets), cause)))
    {
        let error = result.expect_err(cause);
        assert!(error.to_string().contains(cause) && error.exit_status() == 2, "{error}");
    }
}

#[test]
fn constants_that_double_at_each_link_are_refused() {
    let links: String = (1..80).map(|k| format!("c{k} = 'c{0}*c{0}'\n", k - 1)).collect();
    let error = parse(&format!("{SMALL}[constants]\nc0 = 'x'\n{links}"), &[]).unwrap_err();
    assert!(error.to_string().contains("too long"), "{error}");
}

#[test]
fn text_is_decoded_as_editors_save_it() {
    let clean = "# débit\n[a]\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let marked = format!("\u{FEFF}{clean}");
    let mut forms = vec![marked.clone().into(), b"# d\xE9bit\n[a]\n".to_vec(), clean.replace('\n', "\r").into()];
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        forms.extend([utf16(clean, order), utf16(&marked, order)]);
    }
    for bytes in forms {
        assert_eq!(text::decode(&bytes).unwrap(), clean);
    }
    assert_eq!(text::decode(b"# \xE9\n\xC3\xA9").unwrap(), "# é\né");
    assert!(text::decode(b"\x89HDF\0\0\0").is_err());
}

#[test]
fn fuzz_cases() {
    let resolved = ["hybrid", "vorticity"].map(|name| builtin("cylinder", &[&format!("scheme.name={name}")]).to_toml());
    let stored = "# If this file has moved without the files that it names, their paths start from /a/b\n\
                  [mesh]\nfile = \"../c.msh\"\n[flow]\nviscosity = 1\n[time]\nsteady = true\n";
    let texts = builtin_cases().into_iter().map(|case| case.text).chain(resolved.iter().map(String::as_str));
    let texts = texts.chain([stored]);
    let mut words =
        vec!["[", "]", "{a=", "\"", "'''", ".", "a.", "\\u0000", "\r", "é", "nu", "true", "[]", "hex", "auto"];
    words.extend(KEYS.iter().flat_map(|key| key.split('.').chain([*key])));
    fuzz(&texts.map(str::as_bytes).collect::<Vec<_>>(), &words, |bytes| {
        let Ok(text) = text::decode(bytes) else { return false };
        let options: Vec<String> = text.lines().rev().take(2).map(|line| format!("monitor.{line}")).collect();
        from_text(SMALL, "a.toml", Path::new(""), &options).iter().for_each(assert_round_trip);
        parse(&text, &[]).inspect(assert_round_trip).is_ok()
    });
}
