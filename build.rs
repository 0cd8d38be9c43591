//! Finds PETSc, and generates the raw bindings from its own headers, so that no index width or enum value is assumed.

use std::env;
use std::error::Error;
use std::path::PathBuf;

const FUNCTIONS: &str = "Petsc(Initialize|Finalize|Finalized|GetVersionNumber|HasExternalPackage|PushErrorHandler|ErrorMessage)\
    |PetscOptions(SetValue|ClearValue|FindPair|LeftGet|LeftRestore)\
    |Vec(Create(Seq|MPI)WithArray|PlaceArray|ResetArray|(Get|Restore)Array(Read|Write)|GetLocalSize|Destroy)\
    |Mat(Create|CreateShell|CreateNest|NestGetISs|Destroy|MatMult|ProductClear|Assembly(Begin|End))\
    |MatSet(Sizes|Type|BlockSizes|Option)|MatShell(SetOperation|GetContext)\
    |Mat(Seq|MPI)AIJSetPreallocationCSR|MatMPIAIJGetSeqAIJ|MatSeqAIJ(Get|Restore)Array\
    |PC(Create|Destroy|SetType|SetOperators|SetOptionsPrefix|SetFromOptions|SetUp|SetUpOnBlocks|Apply|GetFailedReason)\
    |PC(SetReusePreconditioner|FieldSplit(SetIS|SchurGetSubKSP)|Shell(SetApply|SetContext|GetContext|SetName))\
    |KSP(Create|Destroy|SetOperators|SetOptionsPrefix|SetFromOptions|SetUp|Solve|GetPC|SetTolerances|GetTolerances)\
    |KSPGet(IterationNumber|ResidualNorm|ConvergedReason|ConvergedReasonString)";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=build.rs");
    println!("cargo:rerun-if-env-changed=PETSC_DIR");
    println!("cargo:rerun-if-env-changed=PETSC_ARCH");
    let package = match env::var_os("PETSC_DIR").filter(|dir| !dir.is_empty()) {
        Some(dir) => {
            // An installed PETSc has no folder for its arch, though the variable may still be set.
            let in_arch = PathBuf::from(&dir).join(env::var_os("PETSC_ARCH").unwrap_or_default());
            if in_arch.exists() { in_arch } else { dir.into() }.join("lib/pkgconfig/PETSc.pc")
        }
        None => "PETSc".into(),
    };
    let petsc =
        pkg_config::Config::new().atleast_version("3.18").probe(&package.to_string_lossy()).unwrap_or_else(|error| {
            eprintln!("PETSc 3.18 or later was not found. Install it, or set PETSC_DIR and PETSC_ARCH.\n{error}");
            std::process::exit(1)
        });
    // A cluster's PETSc is seldom on the loader's path.
    petsc.link_paths.iter().for_each(|path| println!("cargo:rustc-link-arg=-Wl,-rpath,{}", path.display()));
    for header in petsc.include_paths.iter().map(|path| path.join("petscconf.h")).filter(|header| header.exists()) {
        println!("cargo:rerun-if-changed={}", header.display());
    }
    let mpi = build_probe_mpi::probe().map_err(|errors| format!("MPI was not found: {errors:?}"))?;
    bindgen::Builder::default()
        .header_contents("petsc_wrapper.h", "#include <petscksp.h>")
        .clang_args(petsc.include_paths.iter().chain(&mpi.include_paths).map(|path| format!("-I{}", path.display())))
        .allowlist_function(FUNCTIONS)
        .allowlist_var("PETSC_COMM_WORLD|PETSC_DETERMINE|PetscTrFree")
        .prepend_enum_name(false)
        .generate_comments(false)
        .layout_tests(false)
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("petsc.rs"))?;
    Ok(())
}
