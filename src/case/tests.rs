use super::*;

#[test]
fn builtin_cases_load_and_round_trip_with_every_scheme() {
    for builtin in builtin_cases() {
        assert_eq!(Case::load(builtin.name, &[]).unwrap().warnings, [""; 0], "{}", builtin.name);
        for scheme in ["afc", "hybrid", "vorticity", "galerkin"] {
            let text = Case::load(builtin.name, &[format!("scheme.name={scheme}")]).unwrap().to_toml();
            let again = Case::from_text(&text, "case.toml", "".as_ref(), &[]).unwrap();
            assert_eq!((again.to_toml(), again.warnings), (text, vec![]));
        }
    }
}
