//! Hands on to the program what the build script of `keelflow-core` has found.

use std::env;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    if let Ok(rpath) = env::var("DEP_KEELFLOW_CORE_RPATH") {
        println!("cargo:rustc-link-arg=-Wl,-rpath,{rpath}");
    }
    println!("cargo:rustc-check-cfg=cfg(single_mumps)");
    if env::var_os("DEP_KEELFLOW_CORE_SINGLE_MUMPS").is_some() {
        println!("cargo:rustc-cfg=single_mumps");
    }
}
