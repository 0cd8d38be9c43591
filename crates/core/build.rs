//! Finds PETSc and its MUMPS, and generates the raw bindings to them and to METIS from their own headers, so that no index
//! width, layout or enum value is assumed.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

const FUNCTIONS: &str = "Petsc(Initialize|Initialized|Finalize|Finalized|GetVersionNumber|HasExternalPackage|PushErrorHandler|ErrorMessage|ObjectReference)\
    |PetscOptions(SetValue|ClearValue|FindPair|GetAll|LeftGet|LeftRestore)\
    |Vec(Create(Seq|MPI)WithArray|PlaceArray|ResetArray|(Get|Restore)Array(Read|Write)?|GetLocalSize|Destroy)\
    |Mat(Create|CreateShell|CreateNest|NestGetISs|Destroy|MatMult|(Get|Restore)Row|ProductClear|PtAP|Transpose|GetLocalSize|Assembly(Begin|End))\
    |MatSet(Sizes|Type|BlockSizes|Option)|MatShell(SetOperation|GetContext)\
    |Mat(Seq|MPI)AIJSetPreallocationCSR|MatMPIAIJGetSeqAIJ|MatSeqAIJ(Get|Restore)Array\
    |PC(Create|Destroy|SetType|SetOperators|SetOptionsPrefix|SetFromOptions|SetUp|SetUpOnBlocks|Apply|View|GetFailedReason)\
    |PC(SetReusePreconditioner|GetInterpolations|FieldSplit(SetIS|SchurGetSubKSP)|Shell(SetApply|SetView|SetContext|GetContext|SetName))\
    |KSP(Create|Destroy|SetOperators|SetOptionsPrefix|SetFromOptions|SetUp|Solve|GetPC|SetPC|SetTolerances|GetTolerances)\
    |KSP(SetInitialGuess(Knoll|Nonzero)|ConvergedDefaultSetUIRNorm)\
    |KSPGet(IterationNumber|ResidualNorm|ConvergedReason|ConvergedReasonString)";

const METIS_ITEMS: &str = "METIS_(SetDefaultOptions|NodeND|PartGraph(Recursive|Kway)|NOPTIONS)|moptions_et|rstatus_et";

/// Distributed right-hand sides came with MUMPS 5.3. PETSc's sources report that they fail under MPICH before 4.0.
const MUMPS_HEADER: &str = "#include <petscconf.h>
#include <mpi.h>
#include <smumps_c.h>
#if !defined(PETSC_HAVE_MUMPS) || (defined(MPICH_NUMVERSION) && MPICH_NUMVERSION < 40000101)
#error
#endif
typedef MUMPS_INT Index;
";
const MUMPS_PROGRAM: &str = "int main(void) { SMUMPS_STRUC_C id = {.nloc_rhs = 0}; smumps_c(&id); return 0; }";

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
    let rpath = env::join_paths(&petsc.link_paths)?;
    if !rpath.is_empty() {
        println!("cargo:rustc-link-arg=-Wl,-rpath,{}", rpath.display());
        println!("cargo:rpath={}", rpath.display());
    }
    for header in petsc.include_paths.iter().map(|path| path.join("petscconf.h")).filter(|header| header.exists()) {
        println!("cargo:rerun-if-changed={}", header.display());
    }
    let mpi = build_probe_mpi::probe().map_err(|errors| format!("MPI was not found: {errors:?}"))?;
    let includes = petsc.include_paths.iter().chain(&mpi.include_paths).map(|path| format!("-I{}", path.display()));
    let (includes, out): (Vec<String>, PathBuf) = (includes.collect(), env::var("OUT_DIR")?.into());
    let bindings = |header: &str| {
        let builder = bindgen::Builder::default().header_contents("wrapper.h", header).clang_args(&includes);
        builder.prepend_enum_name(false).generate_comments(false).layout_tests(false)
    };
    bindings("#include <petscksp.h>")
        .allowlist_function(FUNCTIONS)
        .allowlist_var("PETSC_COMM_WORLD|PETSC_DETERMINE|PetscTrFree")
        .generate()?
        .write_to_file(out.join("petsc.rs"))?;

    // The compiler's own folders and CPATH come first, as the linker's do for the library.
    let metis = bindgen::Builder::default().header_contents("wrapper.h", "#include <metis.h>").prepend_enum_name(false);
    let metis = metis.allowlist_item(METIS_ITEMS).generate_comments(false).generate().unwrap_or_else(|error| {
        eprintln!("METIS 5 was not found. Install it, or add its folders to CPATH and LIBRARY_PATH.\n{error}");
        std::process::exit(1)
    });
    metis.write_to_file(out.join("metis.rs"))?;
    println!("cargo:rerun-if-env-changed=CPATH");
    println!("cargo:rustc-link-lib=metis");

    println!("cargo:rustc-check-cfg=cfg(single_mumps)");
    println!("cargo:rerun-if-env-changed=KEELFLOW_NO_SINGLE_LU");
    let folders = petsc.link_paths.iter().chain(&mpi.lib_paths);
    if env::var_os("KEELFLOW_NO_SINGLE_LU").is_none()
        && single_mumps_links(&includes, folders, &out)?
        && let Ok(mumps) =
            bindings(MUMPS_HEADER).allowlist_item("smumps_c|Index|MUMPS_VERSION").generate_cstr(true).generate()
    {
        mumps.write_to_file(out.join("mumps.rs"))?;
        println!("cargo:rustc-link-lib=smumps");
        println!("cargo:rustc-cfg=single_mumps");
        println!("cargo:single_mumps=1");
    }
    Ok(())
}

/// Whether a program links with single-precision MUMPS. Only a shared library will, since that names what it needs.
fn single_mumps_links<'a>(
    includes: &[String],
    folders: impl Iterator<Item = &'a PathBuf>,
    out: &Path,
) -> Result<bool, Box<dyn Error>> {
    let source = out.join("probe.c");
    std::fs::write(&source, [MUMPS_HEADER, MUMPS_PROGRAM].concat())?;
    // The compiler that will link keelflow, since another may search other folders.
    let mut compiler = Command::new(env::var_os("RUSTC_LINKER").unwrap_or("cc".into()));
    compiler.args(includes).arg(source).arg("-o").arg(out.join("probe"));
    compiler.args(folders.flat_map(|path| ["-L", "-Wl,-rpath,"].map(|flag| format!("{flag}{}", path.display()))));
    Ok(compiler.arg("-lsmumps").output().is_ok_and(|output| output.status.success()))
}
